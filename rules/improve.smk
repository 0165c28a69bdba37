"""A code with a lower floor, for an entry with the key `improve`. A job that was stopped resumes its rounds."""


rule improve:
    input:
        searches_ahead,
        matrix=matrix_file,
        settings=settings_for("improve"),
        outdated=unless_current("improve"),
    output:
        outputs_of("improve"),
    log:
        str(STUDY_LOGS / "improve.log"),
    conda:
        ENVIRONMENT
    threads: threads_of("improve")
    resources:
        mem_mb=memory,
        runtime=minutes("improve"),
    script:
        "../scripts/improve.py"


use rule improve as search_ahead with:
    input:
        matrix=matrix_file,
        settings=settings_for("improve"),
        outdated=unless_current("improve"),
    output:
        str(STUDY / paths.STEPS / "searched-{number}"),
    log:
        str(STUDY_LOGS / "searched-{number}.log"),

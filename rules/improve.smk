"""The rules that look for a variant of a code with a lower error floor, if its config entry has the key `improve`."""


rule improve:
    """Look for a variant of the code with a lower error floor. A job that was stopped resumes from its stored rounds.
    """
    input:
        improvement_searches,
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


# With several seeds, each seed's search is a job of its own, and `improve` then reuses their results.
use rule improve as search_ahead with:
    input:
        matrix=matrix_file,
        settings=settings_for("improve"),
        outdated=unless_current("improve"),
    output:
        str(STUDY / paths.STEPS / "searched-{number}"),
    log:
        str(STUDY_LOGS / "searched-{number}.log"),

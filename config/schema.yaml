# The keys and their types. README.md explains them, and the library checks each value's range.
$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
required: [codes]
properties:
  seed: &number {type: number}
  results: &text {type: string}
  shard_seconds: *number
  base: *text          # set by `errorfloor run`: the folder that paths are relative to
  config_file: *text   # likewise: the name to use in messages
  decoders:
    type: [object, "null"]
    additionalProperties:
      type: [object, "null"]
      additionalProperties: false
      properties:
        rule: *text
        schedule: *text
        iterations: *number
        clip: &optional {type: [number, "null"]}
        scale: *number
        offset: *number
        quantization:
          type: [object, "null"]
          additionalProperties: false
          properties: {step: *number, channel_bits: *number, message_bits: *number, total_bits: *number, rounding: *text}
        decoder: *text
        options: {type: object}
  codes:
    type: object
    minProperties: 1
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        file: *text
        url: *text
        sha256: *text
        catalogue: *text
        construction: {type: [string, object], minLength: 1, minProperties: 1}
        format: *text
        orientation: *text
        lifting: *number
        variable: *text
        index_base: *number
        puncturing_line: &flag {type: boolean}
        punctured: &bits {type: [string, array], items: {type: [integer, string]}}
        shortened: *bits
        counted: *bits
        rate: *number
        decoders: {type: array, items: *text, minItems: 1, uniqueItems: true}
        ebn0: &decibels {type: [number, array, "null"], items: *number}
        search:
          type: [object, "null"]
          additionalProperties: false
          properties:
            epsilon1: &by_degree {type: [number, object, "null"], additionalProperties: *optional}
            epsilon2: *by_degree
            gamma: *by_degree
            ebn0: *by_degree
            depth: *by_degree
            v_num: *by_degree
            degrees: {type: array, items: *number}
            roots: {type: [number, array], items: *number}
            max_decodings: *number
            budget: *number
            passes: {type: array, items: {type: object}}
            symmetry: *flag
            grow: *flag
            codewords: *flag
            seed: *number
        boundary:
          type: [object, "null"]
          additionalProperties: false
          properties: {ebn0: *number, l_min: *number, l_max: *number, steps: *number}
        estimate:
          type: [object, "null"]
          additionalProperties: false
          properties:
            method: *text
            precision: *number
            budget: *number
            trials: *number
            M: *number
            d2_max: *number
            shift: *number
            seed: *number
        monte_carlo:
          type: [object, boolean, "null"]
          additionalProperties: false
          properties: {ebn0: *decibels, errors: *number, max_frames: *number, seed: *number}

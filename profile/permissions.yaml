# What the queue server's users may run. `null` allows all, and ":^_" is a pattern.
user_groups:
  root:
    allowed_plans: [null]
    forbidden_plans: [":^_"]
    allowed_devices: [null]
    forbidden_devices: [":^_:?.*"]
    allowed_functions: []
  primary:
    allowed_plans: [":.*"]
    forbidden_plans: [null]
    allowed_devices: [":?.*"]
    forbidden_devices: [null]
    allowed_functions: []

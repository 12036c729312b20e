# The pipeline of Holen, Sjøberg and Egeland (2021), for comparison with the default.
/**:
  ros__parameters:
    vision:
      method: detect
    attitude:
      gains: fixed
    range:
      method: low_pass
    self_calibration:
      enabled: false

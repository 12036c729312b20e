# For `ros2 launch ... config:=F`, `ship-deck live --config F` and `ship-deck track --config F`.
# These are the defaults of the parameters that most installations set; docs/parameters.md lists all.
/**:
  ros__parameters:
    # Only for what /tf_static lacks, as x y z qx qy qz qw:
    # mounts:
    #   lidar: [0.1, 0, 0, 0, -0.7071, 0, 0.7071]  # in the optical frame; this beam is along z
    #   crane_imu: [0, 0, 0, 0, 0, 0, 1]           # in the optical frame
    #   deck_imu: [0, 0, 0, 0, 0, 0, 1]            # in the deck frame: x to the bow, z up
    node:
      imus: both
      rate_hz: 100.0
    attitude:
      gyro_noise_deg_s: 0.01
      calibration_sigma_deg: 0.0
    self_calibration:
      enabled: true
    plane:
      heave_at: plumb
    landing:
      speed_limit_m_s: 0.5
      window_s: 3.0
    mru:
      format: psxn
      rate_hz: 25.0
      # udp: "127.0.0.1:5602"
      # serial: /dev/ttyUSB0
      # baud: 115200

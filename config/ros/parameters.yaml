# The node parameters that are not launch arguments, at their defaults. Give a copy as params_file.
# A launch argument that is not at its own default overrides this file.
/**:
  ros__parameters:
    control_rate: 30.0  # control steps a second
    wait: 10.0          # seconds to wait for the rest once one agent is heard
    chunk: 8000         # most agents in one message
    frame: map          # name of the common frame
    pose_timeout: 0.5   # seconds without a pose before a real robot stops

# The world of other_simulator.py, in ir-sim's own format.
world: {width: 10, height: 10, step_time: 0.1}
robot:
  - number: 12
    distribution: {name: manual}
    kinematics: {name: diff}
    shape: {name: circle, radius: 0.2}
    vel_max: [1, 3]
    vel_min: [-1, -3]
    goal: [20, 20, 0]  # ir-sim wants one, and stops no robot for it out there
    state:
      - [1.0, 1.0, 0]
      - [1.8, 1.0, 0]
      - [2.6, 1.0, 0]
      - [3.4, 1.0, 0]
      - [1.0, 1.8, 0]
      - [1.8, 1.8, 0]
      - [2.6, 1.8, 0]
      - [3.4, 1.8, 0]
      - [1.0, 2.6, 0]
      - [1.8, 2.6, 0]
      - [2.6, 2.6, 0]
      - [3.4, 2.6, 0]

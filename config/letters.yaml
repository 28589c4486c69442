# The paper's planar case with no drift, driven by 400 Robotarium-size robots.
duration: 60
windows: 16
source: {text: AYKJ, width: 16}
target: {text: DCJK, width: 16}
robot: unicycle
agents: 400

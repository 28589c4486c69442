# Agents that command their acceleration, and start and end at rest.
duration: 20
windows: 16
dynamics: double_integrator
source: {text: AYKJ, width: 16}
target: {text: DCJK, width: 16}

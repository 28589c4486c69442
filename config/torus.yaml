# The paper's spatial case with no drift.
duration: 20
windows: 16
source: {shape: pyramid, width: 1, center: [-1.5, 0, 0]}
target: {shape: torus, width: 1.6, center: [1.5, 0, 0]}

# The paper's spatial case with a drift about all three axes.
duration: 20
windows: 16
dynamics: {preset: rotation, degrees: 124.08, axis: [1.0, 1.2, 1.5]}
source: {shape: pyramid, width: 1, center: [-1.5, 0, 0]}
target: {shape: torus, width: 1.6, center: [1.5, 0, 0]}

# The paper's spatial case with a half turn of drift in the x-y plane.
duration: 20
windows: 16
dynamics: {preset: rotation, degrees: 180}
source: {shape: pyramid, width: 1, center: [-1.5, 0, 0]}
target: {shape: torus, width: 1.6, center: [1.5, 0, 0]}

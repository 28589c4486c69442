# The paper's planar case with a quarter turn of drift.
duration: 20
windows: 16
dynamics: {preset: rotation, degrees: 90}
source: {text: AYKJ, width: 16}
target: {text: DCJK, width: 16}

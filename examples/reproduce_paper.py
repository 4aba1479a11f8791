"""Repeats the experiments of Pei, Huang and Ding, "Discrete Gyrator Transforms" (2015).

python examples/reproduce_paper.py [FOLDER]

It draws the figures into FOLDER (by default figures), and prints the paper's numbers beside ours.
"""

import sys
import warnings
from pathlib import Path

from paper import applications, transforms

import xgyrator as xg

EXPERIMENTS = [
    transforms.four_methods,
    transforms.detours,
    transforms.additivity,
    transforms.hermite_gaussians,
    transforms.accuracy,
    applications.mode_conversion,
    applications.sampling,
    applications.watermarking,
    applications.detectors,
    applications.encryption,
]

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)
# Several experiments are there to show aliasing.
warnings.simplefilter("ignore", xg.AliasingWarning)
print("| experiment | paper | xgyrator |\n|---|---|---|")
for experiment in EXPERIMENTS:
    figure, rows = experiment()
    figure.savefig(folder / f"{experiment.__name__}.png", dpi=90)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
print(f"\nThe figures are in {folder}. scikit-image's `camera` stands in for the paper's photograph.")

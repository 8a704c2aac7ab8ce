import runpy
from pathlib import Path

import numpy as np

EXAMPLE = Path(__file__).parents[2] / "plugins" / "example" / "treequant_student_t.py"


def test_the_example_model_keeps_the_variance_of_the_steps(rng):
    paths = (rng.normal(size=(500, 2)) * [1, 3]).cumsum(axis=1)
    process = runpy.run_path(str(EXAMPLE))["StudentTModel"](df=8).fit(paths).process_
    steps = np.diff(process.sample(50_000, 0)[..., 0], prepend=0)
    np.testing.assert_allclose(steps.var(axis=0), np.diff(paths, prepend=0).var(axis=0), rtol=0.05)

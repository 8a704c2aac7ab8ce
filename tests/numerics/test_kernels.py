import importlib
import inspect
import pkgutil
import re

import numpy as np

from treequant import numerics
from treequant.numerics._cholesky import triangular_inverse


def test_no_kernel_reads_a_name_from_another_file():
    """Numba would bake it in, and not notice when it changes."""
    count = 0
    for found in pkgutil.walk_packages(numerics.__path__, "treequant.numerics."):
        module = importlib.import_module(found.name)
        source = inspect.getsource(module)
        imports = re.findall(r"^from treequant\S+ import (\([^)]*\)|.*)", source, re.M)
        imported = set(re.findall(r"\w+", " ".join(imports)))
        for body in re.findall(
            r"^@(?:kernel|inner)\n.*?\) -> .*?:\n(.*?)(?=^\S|\Z)", source, re.M | re.S
        ):
            assert not imported & set(re.findall(r"\b\w+(?=\()|\b[A-Z_]{3,}\b", body)), found.name
            count += 1
    assert count > 20


def test_a_triangular_inverse_of_several_bands(rng):
    factor = np.tril(rng.normal(size=(600, 600))) / 30 + np.eye(600)
    np.testing.assert_allclose(triangular_inverse(factor), np.linalg.inv(factor), atol=1e-12)


def test_a_triangle_of_several_bands_is_inverted(rng):
    factor = np.eye(300) + np.tril(rng.normal(size=(300, 300))) / 30
    np.testing.assert_allclose(triangular_inverse(factor) @ factor, np.eye(300), atol=1e-10)

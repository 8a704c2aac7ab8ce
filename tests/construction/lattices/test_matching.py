import numpy as np
import pytest

from treequant.construction.lattices._matching import _tilted


@pytest.mark.parametrize(("kept", "expected"), [(0.5, 0.6), (1, 0.6), (2, 0.15)])
def test_states_that_lack_variance_get_the_correlation_and_others_the_covariance(kept, expected):
    scores = np.linalg.qr(np.vander(np.arange(50.0), 3, increasing=True))[0][:, 1:] * 50**0.5
    paths = 5 + 3 * (scores @ [[1, 0.6], [0, 0.8]])[..., None]
    mass, signs = np.full(2, 0.5), np.array([[-1.0], [1]])
    joint = _tilted(np.outer(mass, mass), [5 + 3 * kept * signs] * 2, [mass] * 2, paths, np.ones(1))
    np.testing.assert_allclose([joint.sum(axis=0), joint.sum(axis=1)], 0.5)
    assert (signs.T @ joint @ signs).item() == pytest.approx(expected, abs=0.003)

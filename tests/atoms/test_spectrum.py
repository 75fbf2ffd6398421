"""Means, errors and coverages of spectra, against plain sums and repeated draws."""

import numpy as np
import pytest

from qpmpi.atoms.spectrum import Pool, Spectrum, shared_out

BOLTZMANN = 8.617333e-5  # eV/K


def spectrum(energies, counts, distinct=None, density=30.0):
    energies = np.array(energies, dtype=float)
    return Spectrum(energies, 2 * energies, np.array(counts, dtype=float), distinct or len(energies), density)


def test_a_pool_is_the_sites_of_equal_areas():
    # On one square nanometre each: 10 sites at -0.4 and 20 at 0.1; and 10 at -0.2.
    pool = Pool([spectrum([-0.4, 0.1], [1, 2]), spectrum([-0.2], [7], density=10)])
    sites = np.repeat([-0.4, 0.1, -0.2], [10, 20, 10])
    assert pool.weights == pytest.approx([0.25, 0.5, 0.25])
    assert (pool.sites_per_nm2, pool.spread) == pytest.approx((20, sites.std()))
    assert pool.mean() == pytest.approx((sites.mean(), 0))
    assert pool.embrittlement() == pytest.approx((-sites.mean(), 0))
    filled = 1 / (1 + 0.99 / 0.01 * np.exp(sites / (BOLTZMANN * 700)))
    assert pool.coverage(700, 0.01) == pytest.approx((filled.sum() / 2, 0), rel=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("kelvins", "concentration", "expected"), [(300, 0, 0), (300, 1, 30), (1e-3, 1e-9, 10), (1e9, 0.2, 6)]
)
def test_the_limits_of_the_coverage(kelvins, concentration, expected):
    pool = Pool([spectrum([-0.4, 0.1], [1, 2])])
    assert pool.coverage(kelvins, concentration)[0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("drawn", [10, 50])
def test_the_error_is_the_scatter_of_repeated_draws(drawn):
    chance = np.random.default_rng(1)
    boundaries = [(chance.normal(-0.2, spread, 60), chance.integers(1, 3, 60)) for spread in (0.1, 0.3)]

    def draw(count):
        picks = [chance.permutation(60)[:count] for _ in boundaries]
        parts = zip(boundaries, picks, (20, 40), strict=True)
        return Pool(
            [spectrum(each[0][own], each[1][own], 60, density) for each, own, density in parts]
        ).mean()

    means, errors = np.array([draw(drawn) for _ in range(1500)]).T
    assert np.sqrt(np.mean((means - draw(60)[0]) ** 2)) == pytest.approx(
        np.sqrt(np.mean(errors**2)), rel=0.07
    )


def test_one_site_of_many_has_no_error():
    assert Pool([spectrum([-0.3], [1], distinct=5)]).mean() == (-0.3, None)


def test_sites_are_shared_evenly_and_more_take_none_away():
    shares = np.array([shared_out(total, [2, 50, 9]) for total in range(70)])
    assert shares[[3, 13, 30, 69]].tolist() == [[1, 1, 1], [2, 6, 5], [2, 19, 9], [2, 50, 9]]
    assert (np.diff(shares, axis=0) >= 0).all()

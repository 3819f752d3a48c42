import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

from distcorr.errors import InputError, RunError
from distcorr.market import algebra
from distcorr.market.correlation import FACTORIZATIONS, align_matrix, check_matrix, root, valid_correlation
from distcorr.market.nearest import nearest_root
from distcorr.market.repair import METHODS, repair


def three(c23):
    return np.array([[1, 0.9, 0.7], [0.9, 1, c23], [0.7, c23, 1]])


def noisy(size, low=-1.0, high=1.0):
    upper = np.triu(np.random.default_rng(size).uniform(low, high, (size, size)), 1)
    return upper + upper.T + np.eye(size)


def of_rank(size, rank):
    rows = np.random.default_rng(rank).normal(size=(size, rank))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows @ rows.T


@pytest.mark.parametrize(
    ("c23", "eigenvalue", "entries", "error"),
    [
        (0.4, 0.030347, [0.9, 0.7, 0.4], 0),
        (0.3, -0.00735, [0.89402, 0.69632, 0.30097], 0.000100486),
        (0.29, -0.01133, [0.89083, 0.6943, 0.29153], 0.00023784),
        (0.28, -0.01535, [0.88764, 0.69226, 0.28213], 0.00043443),
        (0.27, -0.0194, [0.88445, 0.69019, 0.27276], 0.000691307),
        (0.26, -0.02348, [0.88126, 0.68808, 0.26343], 0.00101009),
        (0.25, -0.0276, [0.87808, 0.68596, 0.25413], 0.001389334),
        (0.2, -0.04866, [0.86217, 0.67496, 0.20812], 0.004248068),
        (0.1, -0.09304, [0.83056, 0.65155, 0.11866], 0.015035),
        (0.0, -0.14018, [0.79928, 0.62686, 0.032817], 0.033143),
    ],
)
def test_table_1_of_chang_lin_and_lu(c23, eigenvalue, entries, error):
    made = repair(three(c23), "spectral")
    # The table rounds twice, to six decimals and then to five: -0.0930346 is printed as -0.09304.
    assert made.smallest_eigenvalue == pytest.approx(eigenvalue, abs=5e-7 + 5e-6)
    cubic = [1, 0, -(0.9**2 + 0.7**2 + c23**2), 2 * 0.9 * 0.7 * c23]
    assert made.smallest_eigenvalue == pytest.approx(1 - np.roots(cubic).max(), abs=1e-12)
    np.testing.assert_allclose(made.matrix[np.triu_indices(3, 1)], entries, atol=5e-6)
    # The table's errors come from its entries as printed, to five decimals.
    assert made.distance**2 == pytest.approx(error, abs=2 * np.sqrt(6 * error) * 5e-6)


def test_spectral_root_is_table_1s():
    printed = [[0.98742, 0.087183, 0.13191], [0.88465, 0.45536, 0.10021], [0.77203, 0.63329, 0.05389]]
    np.testing.assert_allclose(abs(root(three(0.4), "spectral")), printed, atol=1e-5)


def test_nearest_is_nearer_than_spectral():
    assert repair(three(0.2), "nearest").distance ** 2 == pytest.approx(0.004035, abs=5e-7)
    made = repair(three(0.2), "spectral")
    assert (made.largest_change, made.where) == (pytest.approx(0.9 - 0.86217, abs=5e-6), (0, 1))
    assert "row 'A', column 'B'" in made.describe(["A", "B", "C"])


@pytest.mark.parametrize(
    ("name", "distance"),
    [
        ("high02", 0.52779046),
        ("tec03", 0.03741667),
        ("bhwi01", 0.15055422),
        ("fing97", 0.04907808),
        ("tyda99r1", 1.40455072),
        ("usgs13", 0.05505106),
    ],
)
def test_matrices_met_in_practice(shared, name, distance):
    values = np.loadtxt(shared / "data" / "matrices" / f"{name}.csv", delimiter=",")
    assert repair(values, "nearest").distance == pytest.approx(distance, abs=1e-8)


@pytest.mark.parametrize(
    "values",
    [
        noisy(4),
        noisy(60),
        noisy(60, 0.9, 1),
        noisy(60, -1, -0.9),
        np.sign(noisy(80)),
        of_rank(90, 5).round(3),
        of_rank(90, 2).round(7),
        noisy(500, 0, 0.6),
    ],
)
def test_nearest_meets_the_conditions_of_optimality(values):
    # X is nearest if and only if X - G + diag(y) is semidefinite and orthogonal to X, for some y (Higham 2002).
    made = repair(values, "nearest")
    moved = made.matrix - values
    multiplier = moved - np.diag((moved * made.matrix).sum(axis=1))
    assert 0 < made.iterations < 30
    assert (made.matrix == made.matrix.T).all()
    assert (made.matrix.diagonal() == 1).all()
    assert np.linalg.eigvalsh(made.matrix)[0] > -1e-12
    assert np.linalg.eigvalsh(multiplier)[0] > -1e-8
    assert abs(multiplier @ made.matrix).max() < 1e-8


def test_nearest_to_equal_negative_correlations_is_the_lowest_possible():
    values = np.where(np.eye(11), 1, -0.5)
    np.testing.assert_allclose(repair(values, "nearest").matrix, np.where(np.eye(11), 1, -0.1), atol=1e-10)


def test_no_convergence_is_an_error():
    with pytest.raises(RunError, match="did not converge"):
        nearest_root(noisy(30), most_iterations=1)


@pytest.mark.parametrize("factorization", FACTORIZATIONS)
@pytest.mark.parametrize(("size", "rank"), [(1, 1), (6, 1), (40, 3), (40, 39), (40, 40)])
def test_roots_have_the_matrixs_rank(factorization, size, rank):
    values = of_rank(size, rank)
    factor = root(values, factorization)
    assert factor.shape == (size, rank)
    np.testing.assert_allclose(factor @ factor.T, values, atol=1e-9)


@pytest.mark.parametrize("factorization", FACTORIZATIONS)
@pytest.mark.parametrize("rank", [3, 30, 58])
def test_roots_of_a_singular_matrix_that_was_rounded(factorization, rank):
    values, made = valid_correlation(of_rank(60, rank).round(9), "none", "matrix")
    assert made is None
    np.testing.assert_allclose(root(values, factorization) @ root(values, factorization).T, values, atol=1e-6)


def test_cholesky_is_triangular():
    np.testing.assert_allclose(root(three(0.4), "cholesky"), np.linalg.cholesky(three(0.4)))


def test_bits_do_not_depend_on_blas_threads():
    invalid, valid = noisy(300), of_rank(300, 600)

    def results(threads):
        algebra._results.clear()
        with threadpool_limits(threads):
            before = threadpool_info()
            repairs = [repair(invalid, method).matrix for method in METHODS]
            roots = [root(valid, factorization) for factorization in FACTORIZATIONS]
            assert threadpool_info() == before
        return [each.tobytes() for each in repairs + roots]

    root(np.eye(2), "cholesky")  # loads every BLAS
    assert results(1) == results(2)


def test_results_are_shared_by_content_and_cannot_be_altered():
    values = three(0.4)
    first = root(values, "cholesky")
    assert root(values.copy(), "cholesky") is first
    assert not first.flags.writeable
    values[1, 2] = values[2, 1] = 0.5
    assert root(values, "cholesky")[1] @ root(values, "cholesky")[2] == pytest.approx(0.5)


def test_labels_are_matched_by_name():
    labelled = xr.DataArray(three(0.4), dims=("name", "other"), coords={"name": list("ABC"), "other": list("ABC")})
    for matrix in (labelled, labelled.isel(other=[2, 0, 1])):
        assert align_matrix(matrix, ["C", "B"], "key").tolist() == [[1, 0.4], [0.4, 1]]
    with pytest.raises(InputError, match=r"key \(m.csv\) is missing names of the portfolio: D"):
        align_matrix(labelled.assign_attrs(source="m.csv"), ["A", "D"], "key")
    with pytest.raises(InputError, match="3 by 3, but the portfolio has 2 names"):
        align_matrix(xr.DataArray(three(0.4)), ["A", "B"], "key")


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([[1, 0.5]], "1 by 2, but should be square"),
        ([[1, 0.5], [0.4, 1]], "not symmetric: row 'A', column 'B' is 0.5, but row 'B', column 'A' is 0.4"),
        ([[1, 0.5], [0.5, 0.9]], "row 'B', column 'B' is 0.9, but the diagonal"),
        ([[1, 50], [50, 1]], "from -1 to 1"),
        ([[1, np.nan], [0.5, 1]], "row 'A', column 'B' is nan"),
    ],
)
def test_bad_matrices_are_refused(values, words):
    with pytest.raises(InputError, match=words):
        check_matrix(np.array(values), "key", ["A", "B"])


def test_an_indefinite_matrix_is_repaired_only_when_asked():
    with pytest.raises(InputError, match=r"eigenvalue is -0\.04866.*repair"):
        valid_correlation(three(0.2), "none", "key")
    values, made = valid_correlation(three(0.2), "spectral", "key")
    assert values is made.matrix
    assert valid_correlation(values, "none", "key")[1] is None
    with pytest.raises(InputError, match="Did you mean 'nearest'"):
        repair(three(0.2), "neerest")

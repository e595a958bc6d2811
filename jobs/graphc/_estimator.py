"""An estimator in the manner of scikit-learn, which itself stays optional."""

import dataclasses
import inspect
from typing import TYPE_CHECKING, Any, Self

from graphc._calls import ClusterEdgesCall
from graphc._memory import cluster_edges
from graphc._result import Run, rows_of_matrix
from graphc_ingestion.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import NDArray

_DEFAULTS = {field.name: field.default for field in dataclasses.fields(ClusterEdgesCall) if field.kw_only}


class SignedClustering:
    """Cluster a signed graph, as a scikit-learn estimator over `cluster_edges`.

    Parameters
    ----------
    **options
        Any keywords of `cluster_edges`. They are checked by `fit`.

    Attributes
    ----------
    labels_ : numpy.ndarray
        The cluster of each row of a matrix, or of each of `ids_` for any other graph.
    ids_ : numpy.ndarray
        The id that each of `labels_` is for.
    n_clusters_ : int
        The number of clusters.
    result_ : Run
        All of the result, which `validate`, `describe`, `explain` and `report` take. It also labels a matrix's columns.

    Examples
    --------
    >>> correlations = [[1, 0.9, -0.8, -0.5], [0.9, 1, -0.7, -0.6], [-0.8, -0.7, 1, 0.4], [-0.5, -0.6, 0.4, 1]]
    >>> labels = graphc.SignedClustering(weighted=True).fit_predict(correlations)
    >>> bool(labels[0] == labels[1] != labels[2] == labels[3])
    True
    """

    _estimator_type = "clusterer"  # What scikit-learn before 1.6 asks for.
    __signature__ = inspect.Signature(list(inspect.signature(cluster_edges).parameters.values())[1:])

    labels_: "NDArray[Any]"
    ids_: "NDArray[Any]"
    n_clusters_: int
    result_: Run

    def __init__(self, **options: Any) -> None:
        if unknown := sorted(options.keys() - _DEFAULTS.keys()):
            raise TypeError(f"SignedClustering() got an unexpected keyword argument {unknown[0]!r}")
        vars(self).update(_DEFAULTS | options)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return every option by name. `deep` has no effect, since none of them is an estimator."""
        return {name: getattr(self, name) for name in _DEFAULTS}

    def set_params(self, **options: Any) -> Self:
        """Change some options, and return the estimator."""
        if unknown := sorted(options.keys() - _DEFAULTS.keys()):
            raise InputError(f"Invalid parameter {unknown[0]!r} for SignedClustering; it has {', '.join(_DEFAULTS)}.")
        vars(self).update(options)
        return self

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the graph `X`, in any form that `cluster_edges` takes, and return the estimator. `y` is ignored."""
        result = cluster_edges(X, **self.get_params())
        if any(isinstance(one, float) and not one.is_integer() for one in result.ids[:100].tolist()):
            raise InputError(
                "X looks like samples by features, and not like a graph. Give signed similarities, such as "
                'numpy.corrcoef(X), or format="matrix" for ratings of items by users.'
            )
        self.result_ = result
        rows = slice(rows_of_matrix(self.result_))
        self.labels_, self.ids_ = self.result_.membership[rows], self.result_.ids[rows]
        self.n_clusters_ = int(result.membership.max()) + 1
        return self

    def fit_predict(self, X: Any, y: Any = None) -> "NDArray[Any]":
        """Cluster the graph `X`, and return `labels_`. `y` is ignored."""
        return self.fit(X).labels_

    def __repr__(self) -> str:
        changed = {
            name: repr(value) for name, value in self.get_params().items() if repr(value) != repr(_DEFAULTS[name])
        }
        return f"SignedClustering({', '.join(f'{name}={value}' for name, value in changed.items())})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        accepted = InputTags(sparse=True, allow_nan=True, string=True)
        return Tags(estimator_type="clusterer", target_tags=TargetTags(required=False), input_tags=accepted)

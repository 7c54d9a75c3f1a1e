"""The transform of a variable whose prior is replaced."""

from typing import Any

from pymc.distributions.transforms import Ordered, _default_transform
from pymc.logprob.transforms import ChainedTransform, IntervalTransform
from pytensor.tensor import TensorVariable as Tensor


def default_of(rv: Tensor) -> Any:
    return _default_transform(rv.owner.op, rv)


def keeping_own(rv: Tensor, fitted: Any, new: Any) -> Any:
    """The ``new`` prior's transform, and then what the user added to that of ``rv``.

    A transform such as an ordering is part of the model, since it narrows the support.
    """
    usual = [type(each) for each in _links(default_of(rv))]
    own = [each for each in _links(fitted) if type(each) not in usual]
    if not own:
        return new
    if [type(each) for each in _links(new)] == usual and not isinstance(new, IntervalTransform):
        return fitted
    follows_default = [type(each) for each in _links(fitted)[: len(usual)]] == usual
    if not (follows_default and all(_is_plain_ordering(each) for each in own)):
        raise ValueError(
            f"{rv.name!r} has a transform of your own, which a prior with other bounds would "
            "change. Give a prior with the same bounds, or write the model again with this one."
        )
    links = [*_links(new), *own]
    return links[0] if len(links) == 1 else ChainedTransform(links)


def _is_plain_ordering(transform: Any) -> bool:
    return isinstance(transform, Ordered) and not getattr(transform, "positive", False)


def _links(transform: Any) -> list[Any]:
    if isinstance(transform, ChainedTransform):
        return list(transform.transform_list)
    return [] if transform is None else [transform]

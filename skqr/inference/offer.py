"""Which methods and schemes a model offers, from the protocols that its estimation has."""

from typing import NamedTuple

from skqr.inputs.parameters import check_choice
from skqr.models.protocols import Equations, Estimation, Likelihood, Linear, Refit, Spacing

# Each name with the protocol that it needs. Of those that a model has, the first is its usual one.
SANDWICHES: dict[str, type] = {
    "adjusted": Equations,
    "nid": Spacing,
    "kernel": Equations,
    "iid": Equations,
    "misspecified": Equations,
}
_METHODS = SANDWICHES | {"rank": Linear}
SCHEMES: dict[str, type] = {
    "pairs": Refit,
    "weighted": Refit,
    "block": Refit,
    "subsample": Refit,
    "residual": Linear,
    "wild": Linear,
    "pwy": Linear,
    "mcmb": Linear,
}


def _usable(estimation: Estimation, needs: dict[str, type]) -> tuple[str, ...]:
    has = {protocol for protocol in set(needs.values()) if isinstance(estimation, protocol)}
    ruled_out = estimation.caveat.rules_out
    return tuple(name for name in needs if needs[name] in has and name not in ruled_out)


def refuse_ignored(method: str, name: str, users: tuple[str, ...]) -> None:
    """For an argument that was given, and that only these methods use."""
    if method not in users:
        raise ValueError(
            f"method={method!r} would ignore {name}. Drop it, or use method="
            f"{' or '.join(map(repr, users))}."
        )


class Offer(NamedTuple):
    model_name: str
    methods: tuple[str, ...]  # of `infer`
    schemes: tuple[str, ...]  # of `bootstrap`
    why_no_others: str

    @classmethod
    def of(cls, model_name: str, estimation: Estimation) -> "Offer":
        own = estimation.likelihood_methods if isinstance(estimation, Likelihood) else ()
        methods, schemes = own + _usable(estimation, _METHODS), _usable(estimation, SCHEMES)
        return cls(model_name, methods, schemes, estimation.caveat.why)

    def choose(self, method: str, offered: tuple[str, ...], known: tuple[str, ...]) -> str:
        """The method to use, or an error that says which would work."""
        if offered and method in ("auto", *offered):
            return offered[0] if method == "auto" else method
        for call, kind, choices in (
            ("bootstrap", "a bootstrap", self.schemes),
            ("infer", "not a bootstrap", self.methods),
        ):
            if method in choices:
                raise ValueError(
                    f"method={method!r} is {kind}. Use skqr.{call}(model, X, y, method={method!r})."
                )
        if method not in ("auto", *known, *_METHODS, *SCHEMES):
            check_choice(method, "method", ("auto", *offered))
        ways = [
            f"skqr.{call} with {', '.join(map(repr, choices))}"
            for call, choices in (("infer", self.methods), ("bootstrap", self.schemes))
            if choices
        ]
        sentences = (
            f"{self.model_name} does not support method={method!r} here.",
            self.why_no_others,
            f"Use {', or '.join(ways)}.",
        )
        raise ValueError(" ".join(filter(None, sentences)))

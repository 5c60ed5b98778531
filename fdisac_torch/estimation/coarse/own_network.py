"""A user's `nn.Module` in the place of ours. It has the same inputs, and its outputs mean the same."""

from collections.abc import Callable

from torch import Tensor, nn

from fdisac_torch.estimation.coarse.network import NUM_FEATURES, NUM_OUTPUTS, VotingNetwork

# It is called as `Net(num_features, num_outputs)`.
NetworkClass = Callable[[int, int], nn.Module]


class OwnNetwork(VotingNetwork):
    """Wraps a module that maps [B, cells, features] to [B, cells, outputs]. `name` is its class's, for messages."""

    def __init__(self, build: NetworkClass) -> None:
        super().__init__()
        self.name = f"{getattr(build, '__module__', '')}.{getattr(build, '__qualname__', build)}"
        if isinstance(build, nn.Module) or not callable(build):
            raise ValueError(f"network must be the class itself, such as Net, got a {type(build).__name__}")
        try:
            self.module = build(NUM_FEATURES, NUM_OUTPUTS)
        except TypeError as error:
            raise ValueError(f"network {self.name} must be built as Net(num_features, num_outputs): {error}") from None
        if not isinstance(self.module, nn.Module) or not list(self.module.parameters()):
            raise ValueError(f"network {self.name} must give a torch.nn.Module that has parameters")

    def outputs(self, features: Tensor) -> Tensor:
        dtype = next(self.parameters()).dtype
        wanted = [*features.shape[:2], NUM_OUTPUTS]
        rule = f"network {self.name} must map [batch, cells, features] {list(features.shape)} to {wanted}"
        try:
            outputs = self.module(features.to(dtype))
        except (RuntimeError, TypeError, IndexError) as error:
            raise ValueError(f"{rule}, but it raised: {error}") from error
        found = list(outputs.shape) if isinstance(outputs, Tensor) else f"a {type(outputs).__name__}"
        if found != wanted:
            raise ValueError(f"{rule}, but it gave {found}")
        return outputs.to(dtype)

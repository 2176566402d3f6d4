"""The product over variables of ``1 - w + w k``, with its gradient written out.

k is the Gaussian correlation exp(-r^2), or Matérn's of smoothness 3/2, (1 + r) exp(-r). This is the
dearest kernel, and GPyTorch's parts under automatic differentiation take several times as long.
"""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

# The exponential of minus this is lost in rounding, and smaller ones are slow to compute with.
_NEGLIGIBLE = 40.0


class FactorProduct(torch.autograd.Function):
    """From scaled designs `a` (d, n) and `b` (d, k), and `shares` (d,), to correlations (n, k)."""

    @staticmethod
    def forward(ctx: Any, a: Tensor, b: Tensor, shares: Tensor, gaussian: bool) -> Tensor:
        product, keep = a.new_ones(a.shape[1], b.shape[1]), any(ctx.needs_input_grad)
        work, factors = torch.empty_like(product), []
        for left, right, share in zip(a, b, shares.tolist(), strict=True):
            torch.sub(left[:, None], right, out=work)
            if gaussian:
                along = work.square_().clamp_(max=_NEGLIGIBLE).neg_().exp_()
            else:
                decay = work.abs_().neg().exp_()
                along = work.add_(1).mul_(decay)
            if keep:
                factors.append(along.clone())
            product.lerp_(along.mul_(product), share)
        ctx.gaussian = gaussian
        ctx.save_for_backward(a, b, shares, product, *factors)
        return product

    @staticmethod
    def backward(ctx: Any, *outer: Any) -> tuple[Tensor, Tensor, Tensor, None]:
        a, b, shares, product, *factors = ctx.saved_tensors
        by_a, by_b, by_shares = torch.empty_like(a), torch.empty_like(b), torch.empty_like(shares)
        weighted, others = outer[0] * product, torch.empty_like(product)
        for i, (along, share) in enumerate(zip(factors, shares.tolist(), strict=True)):
            torch.div(weighted, torch.mul(along, share, out=others).add_(1 - share), out=others)
            whole = others.sum()
            by_shares[i] = others.mul_(along).sum() - whole
            # dk/dr is -2 r k for the Gaussian, and -r k / (1 + |r|) for the other.
            apart = a[i, :, None] - b[i]
            others.mul_(apart)
            if not ctx.gaussian:
                others.div_(apart.abs_().add_(1))
            rate = share * (2 if ctx.gaussian else 1)
            by_a[i], by_b[i] = -rate * others.sum(dim=1), rate * others.sum(dim=0)
        return by_a, by_b, by_shares, None

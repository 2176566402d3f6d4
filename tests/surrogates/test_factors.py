import pytest
import torch

from surrogates.factors import FactorProduct


def arguments():
    generator = torch.Generator().manual_seed(0)
    shapes = (3, 5), (3, 4), (3,)
    return [torch.rand(s, generator=generator, dtype=torch.float64) for s in shapes]


@pytest.mark.parametrize("gaussian", [True, False])
def test_the_product_is_its_formula(gaussian):
    a, b, shares = arguments()
    r, w = (a[:, :, None] - b[:, None]).abs(), shares[:, None, None]
    k = torch.exp(-(r**2)) if gaussian else (1 + r) * torch.exp(-r)
    assert torch.allclose(FactorProduct.apply(a, b, shares, gaussian), (1 - w + w * k).prod(dim=0))


@pytest.mark.parametrize("gaussian", [True, False])
def test_its_gradient_is_that_of_finite_differences(gaussian):
    inputs = [tensor.requires_grad_() for tensor in arguments()]
    assert torch.autograd.gradcheck(FactorProduct.apply, (*inputs, gaussian))

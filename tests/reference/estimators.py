"""The spectrum by brute force, the Gauss-Newton step and the CRB."""

import numpy as np

from tests.reference.signature import by_mst


def spectrum(weight, signature):
    """‖ΓΨ‖² / ‖Ψ‖², for `weight` = ΓᴴΓ."""
    return np.trace(signature @ weight @ signature).real / np.linalg.norm(signature) ** 2


def covariance_and_derivatives(size, angles, spreads, powers, noise, beam):
    """R(η) and its derivatives, in the paper's order: angles, spreads, powers."""
    parts = np.array([by_mst(size, angle, spread, beam) for angle, spread in zip(angles, spreads, strict=True)])
    scaled = parts * np.reshape(powers, (-1, 1, 1, 1))
    return scaled[:, 0].sum(0) + noise * np.eye(size), np.concatenate([scaled[:, 1], scaled[:, 2], parts[:, 0]])


def gauss_newton_step(sample, covariance, derivatives):
    """Δη = H⁻¹ r."""
    inverse = np.linalg.inv(sample)
    hessian = [[np.trace(k @ inverse @ i @ inverse).real for k in derivatives] for i in derivatives]
    gradient = [np.trace((np.eye(len(sample)) - covariance @ inverse) @ i @ inverse).real for i in derivatives]
    return np.linalg.solve(hessian, gradient)


def bound(covariance, derivatives, snapshots):
    """The square root of the CRB."""
    whitened = [np.linalg.solve(covariance, each) for each in derivatives]
    fisher = snapshots * np.array([[np.trace(i @ k).real for k in whitened] for i in whitened])
    return np.sqrt(np.diag(np.linalg.inv(fisher)))


def restricted_deviance(sample, covariance, derivatives, snapshots, excess=0.0, signals=()):
    """`-2 log p(R̂)` up to a constant, for a Gaussian residual with the parameters integrated out.

    The residual has the covariance `R ⊗ R / T + excess · Σ S ⊗ S`, over the `signals` S that fade independently.
    """
    fading = sum(np.kron(each, each.conj()) for each in signals)
    variance = np.kron(covariance, covariance.conj()) / snapshots + excess * fading
    jacobian = np.reshape(derivatives, (len(derivatives), -1)).T
    residual = (sample - covariance).ravel()
    weight = np.linalg.inv(variance)
    curvature = (jacobian.conj().T @ weight @ jacobian).real
    left = residual - jacobian @ np.linalg.solve(curvature, (jacobian.conj().T @ weight @ residual).real)
    return (left.conj() @ weight @ left).real + np.linalg.slogdet(variance)[1] + np.linalg.slogdet(curvature)[1]


def _subspaces(sample, count):
    """Those of the noise and of the signal, after forward-backward averaging."""
    _, vectors = np.linalg.eigh(sample + sample[::-1, ::-1].conj())
    return vectors[:, :-count], vectors[:, -count:]


def root_music(sample, count, spacing):
    """Rising angles in radians."""
    noise, _ = _subspaces(sample, count)
    roots = np.roots(sum(np.convolve(each[::-1].conj(), each) for each in noise.T))
    sines = np.angle(roots) / (2 * np.pi * spacing)
    candidates = sorted((abs(root), sine) for root, sine in zip(roots, sines, strict=True) if abs(root) < 1)
    return np.sort(np.arcsin([sine for _, sine in candidates if abs(sine) <= 1][-count:]))


def esprit(sample, count, spacing):
    """Rising angles in radians, by total least squares."""
    _, signal = _subspaces(sample, count)
    right = np.linalg.svd(np.c_[signal[:-1], signal[1:]])[2].conj().T
    rotation = -right[:count, count:] @ np.linalg.inv(right[count:, count:])
    return np.sort(np.arcsin(np.angle(np.linalg.eigvals(rotation)) / (2 * np.pi * spacing)))

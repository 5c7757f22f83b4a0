"""The paper, formula by formula and snapshot by snapshot. It is slow, and shares no code."""

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import brentq
from scipy.special import ive


def matrix_j(A):
    J = A.conj().T @ A
    np.fill_diagonal(J, len(A))
    return J


def posterior(y, A, nu, tau):
    """ŵ and C₀ of one snapshot, for the active columns A."""
    C = np.linalg.inv(matrix_j(A) / nu + np.eye(A.shape[1]) / tau)
    return C @ A.conj().T @ y / nu, C


def log_z(Y, A, support, nu, tau, lam):
    L, K = Y.shape[1], len(support)
    ridged = matrix_j(A[:, support]) + nu / tau * np.eye(K)
    H = A[:, support].conj().T @ Y
    fit = np.trace(H.conj().T @ np.linalg.inv(ridged) @ H).real / nu
    prior = K * np.log(lam / (1 - lam)) + K * L * np.log(nu / tau)
    return -L * np.linalg.slogdet(ridged)[1] + fit + prior


def delta(y, A, support, k, nu, tau, lam):
    """Δ_{k,l}."""
    odds = np.log(lam / (1 - lam))
    if k in support:
        w, C = posterior(y, A[:, support], nu, tau)
        i = support.index(k)
        return -np.log(C[i, i].real / tau) - abs(w[i]) ** 2 / C[i, i].real - odds
    inverse = np.linalg.inv(matrix_j(A[:, support]) + nu / tau * np.eye(len(support)))
    j, h = A[:, support].conj().T @ A[:, k], A[:, support].conj().T @ y
    v = nu / (len(y) + nu / tau - (j.conj() @ inverse @ j).real)
    u = v / nu * (np.vdot(A[:, k], y).conj() - h.conj() @ inverse @ j)
    return np.log(v / tau) + abs(u) ** 2 / v + odds


def eta(y, A, w, C, i, nu):
    """η_{i,l}."""
    others = [j for j in range(len(w)) if j != i]
    residual = y - sum(A[:, j] * w[j] for j in others)
    return 2 / nu * (residual * w[i].conj() - sum(C[j, i] * A[:, j] for j in others))


def noise_variance(y, A, w, C):
    """ν_l."""
    M = len(y)
    spread = sum(abs(w[i]) ** 2 * (1 - np.linalg.norm(A[:, i]) ** 2 / M) for i in range(len(w)))
    return np.linalg.norm(y - A @ w) ** 2 / M + np.trace(matrix_j(A) @ C).real / M + spread


def weight_variance(w, C):
    """τ_l."""
    return (np.linalg.norm(w) ** 2 + np.trace(C).real) / len(w)


def von_mises(vector):
    """The mean and â that stand for exp(Re ηᴴa(θ))."""
    m = np.arange(len(vector))

    def derivative(theta, order):
        return (np.exp(1j * np.multiply.outer(theta, m)) @ (vector.conj() * (1j * m) ** order)).real

    grid = np.linspace(-np.pi, np.pi, 2001)
    top = grid[derivative(grid, 0).argmax()]
    mean = brentq(derivative, top - 0.004, top + 0.004, args=(1,), xtol=1e-14)
    target = np.exp(1 / (2 * derivative(mean, 2)))
    kappa = brentq(lambda kappa: ive(1, kappa) / ive(0, kappa) - target, 0, 1e8)
    return mean, np.exp(1j * m * mean) * ive(m, kappa) / ive(0, kappa)


def mvalse(Y, iterations):
    """Algorithm 1 with N = M: the frequencies in ascending order, and ν."""
    M, L = Y.shape

    def gamma(R):
        return np.array([np.trace(R @ R.conj().T, -t) for t in range(M)]) / M

    nu = np.linalg.eigvalsh(toeplitz(gamma(Y)))[: M // 4].mean() / L
    lam, tau = 0.5, (np.linalg.norm(Y) ** 2 / M - L * nu) / (0.5 * M)
    A, theta, residual = np.zeros((M, M), complex), np.zeros(M), Y
    for i in range(M):
        theta[i], A[:, i] = von_mises(2 / nu * gamma(residual) * (np.arange(M) > 0))
        residual = Y - A[:, : i + 1] @ posterior(Y, A[:, : i + 1], nu, tau)[0]

    for _ in range(iterations):
        S = []
        while True:
            flipped = [sorted(set(S) ^ {k}) for k in range(M)]
            best = max(flipped, key=lambda T: log_z(Y, A, T, nu, tau, lam))
            if log_z(Y, A, best, nu, tau, lam) <= log_z(Y, A, S, nu, tau, lam):
                break
            S = best
        snapshots = [(y, *posterior(y, A[:, S], nu, tau)) for y in Y.T]
        nu = np.mean([noise_variance(y, A[:, S], w, C) for y, w, C in snapshots])
        tau, lam = np.mean([weight_variance(w, C) for _, w, C in snapshots]), len(S) / M
        for i, k in enumerate(S):
            theta[k], A[:, k] = von_mises(
                sum(eta(y, A[:, S], w, C, i, nu) for y, w, C in snapshots)
            )
    return np.sort(theta[S]), nu

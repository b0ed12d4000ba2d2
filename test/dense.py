"""The paper's equations as written: dense covariances, explicit inverses, the order [x; u].

It shares no algebra with the package. Derivatives of the kernel are taken by complex steps.
"""

import numpy as np
from numpy.linalg import inv, slogdet
from scipy.linalg import block_diag

STEP = 1e-30


class DenseFilter:
    def __init__(self, model, settings):
        self.model, self.settings = model, settings
        self.dx, self.df, self.dz = len(model.states), len(model.outputs), len(model.inputs)
        lengths = settings.vector("kernel.length_scales", model.inputs)
        trend = settings["kernel.trend"] / np.r_[1.0, lengths] if settings["kernel.trend"] else []
        self.theta = np.log(
            np.r_[lengths, trend, settings.vector("kernel.variance", model.outputs)]
        )
        self.Z = np.reshape(settings["inducing.initial"], (-1, self.dz))
        self.center = self.Z.mean(axis=0) if len(self.Z) else None
        self.xi = np.r_[
            settings.vector("state.initial", model.states), np.zeros(len(self.Z) * self.df)
        ]
        self.Sigma = np.diag(settings.vector("state.initial_std", model.states) ** 2)
        if len(self.Z):
            self.Sigma = block_diag(self.Sigma, self.Kuu(self.theta))
        self.Sp = np.diag(settings.vector("noise.process", model.states) ** 2)
        self.Sm = np.diag(settings.vector("noise.measurement", model.measured) ** 2)
        self.first = self.second = np.zeros_like(self.theta)
        self.adds = self.skips = self.discards = self.steps = 0

    def K(self, a, b, theta, jitter=False):
        values = np.exp(theta)
        lengths, trend, variances = (
            values[: self.dz],
            values[self.dz : -self.df],
            values[-self.df :],
        )
        r2 = (((a[:, None] - b[None]) / lengths) ** 2).sum(axis=2)
        if self.settings["kernel.type"] == "matern52":
            r = np.sqrt(5 * r2 + 1e-40)
            k = (1 + r + r**2 / 3) * np.exp(-r)
        else:
            k = np.exp(-r2 / 2)
        if len(trend):
            k = k + trend[0] ** 2 + ((a - self.center) * trend[1:] ** 2) @ (b - self.center).T
        if jitter:
            k = k + self.settings["kernel.jitter"] * np.eye(len(a))
        shape = (len(a) * self.df, len(b) * self.df)
        return np.kron(k, np.diag(variances)) if k.size else np.zeros(shape)

    def Kuu(self, theta):
        return self.K(self.Z, self.Z, theta, jitter=True)

    @property
    def m(self):
        return self.xi[self.dx :]

    @property
    def S(self):
        return self.Sigma[self.dx :, self.dx :]

    def k(self, z):
        return self.K(z[None], self.Z, self.theta) @ inv(self.Kuu(self.theta))

    def gamma(self, z):
        prior = self.K(z[None], z[None], self.theta, jitter=True)
        return prior - self.k(z) @ self.K(self.Z, z[None], self.theta)

    def predict(self, c):
        dx, df, nu, x = self.dx, self.df, len(self.m), self.xi[: self.dx]
        z = self.model.features(x, c)
        self.center = z if self.center is None else self.center
        k, gamma = self.k(z), self.gamma(z)
        f = k @ self.m
        slope = np.array(
            [(self.k(z + 1j * STEP * e) @ self.m).imag / STEP for e in np.eye(self.dz)]
        )
        Fx, Af = self.model.transition_jacobians(x, c, f)
        Ax = Fx + Af @ slope.T @ self.model.features_jacobian(x, c)
        if np.trace(gamma) > self.settings["inducing.novelty"] * np.exp(self.theta[-df:]).sum():
            self.adds += 1
            T = np.block([[np.eye(dx + nu)], [np.zeros((df, dx)), k]])
            self.xi, self.Z = T @ self.xi, np.vstack([self.Z, z])
            self.Sigma = T @ self.Sigma @ T.T + block_diag(np.zeros((dx + nu, dx + nu)), gamma)
            top, noise = np.c_[Ax, np.zeros((dx, nu)), Af], self.Sp
        else:
            self.skips += 1
            top, noise = np.c_[Ax, Af @ k], self.Sp + Af @ gamma @ Af.T
        Phi = np.vstack([top, np.eye(len(self.xi))[dx:]])
        self.xi = np.r_[self.model.transition(x, c, f), self.m]
        self.Sigma = Phi @ self.Sigma @ Phi.T
        self.Sigma[:dx, :dx] += noise
        if len(self.Z) > self.settings["inducing.budget"]:
            self.discard(int(np.argmin(self.scores())))

    def block(self, index):
        return np.arange(index * self.df, (index + 1) * self.df)

    def scores(self):
        Q, Omega = inv(self.Kuu(self.theta)), inv(self.Sigma)[self.dx :, self.dx :]
        scores = []
        for d in map(self.block, range(len(self.Z))):
            Qdu, Qdd = Q[d], Q[np.ix_(d, d)]
            first = self.m @ Qdu.T @ inv(Qdd) @ Qdu @ self.m
            second = np.trace(Qdu @ self.S @ Qdu.T @ inv(Qdd))
            scores.append(first + second + slogdet(Omega[np.ix_(d, d)])[1] - slogdet(Qdd)[1])
        return np.array(scores)

    def discard(self, index):
        self.discards += 1
        keep = np.delete(np.arange(len(self.xi)), self.dx + self.block(index))
        self.xi, self.Sigma = self.xi[keep], self.Sigma[np.ix_(keep, keep)]
        self.Z = np.delete(self.Z, index, axis=0)

    def correct(self, y):
        seen, x, unused = np.isfinite(y), self.xi[: self.dx], np.zeros(self.df)
        c = np.zeros(len(self.model.controls))
        C = self.model.measure_jacobians(x, c, unused)[0][seen]
        H = np.c_[C, np.zeros((len(C), len(self.m)))]
        G = self.Sigma @ H.T @ inv(H @ self.Sigma @ H.T + self.Sm[np.ix_(seen, seen)])
        self.xi = self.xi + G @ (y - self.model.measure(x, c, unused))[seen]
        self.Sigma = self.Sigma - G @ H @ self.Sigma

    def inverse_of_s_plus_delta_k(self, theta):
        D = inv(self.Kuu(theta)) - inv(self.Kuu(self.theta))
        return inv(np.eye(len(D)) + D @ self.S) @ D

    def loss(self, theta):
        new, old = self.Kuu(theta), self.Kuu(self.theta)
        sign, size = slogdet(new + (np.eye(len(new)) - new @ inv(old)) @ self.S)
        return self.m @ self.inverse_of_s_plus_delta_k(theta) @ self.m + size + np.log(sign)

    def gradient(self):
        Q = inv(self.Kuu(self.theta))
        by_kernel = Q - Q @ (self.S + np.outer(self.m, self.m)) @ Q
        moved = self.theta + 1j * STEP * np.eye(len(self.theta))
        return np.array([np.trace(by_kernel @ self.Kuu(theta).imag) / STEP for theta in moved])

    def adapt(self):
        self.steps += 1
        gradient = self.gradient()
        self.first = 0.9 * self.first + 0.1 * gradient
        self.second = 0.999 * self.second + 0.001 * gradient**2
        first, second = self.first / (1 - 0.9**self.steps), self.second / (1 - 0.999**self.steps)
        theta = self.theta - self.settings["adaptation.rate"] * first / (np.sqrt(second) + 1e-8)
        G = self.Sigma[:, self.dx :] @ self.inverse_of_s_plus_delta_k(theta)
        self.xi, self.Sigma = self.xi - G @ self.m, self.Sigma - G @ self.Sigma[self.dx :]
        self.Sigma, self.theta = (self.Sigma + self.Sigma.T) / 2, theta

    def discount(self, keep):
        """Not the paper's: the information form of discounting the data, point by point."""
        D, Q, dx = np.diag(np.repeat(keep, self.df) ** 0.5), inv(self.Kuu(self.theta)), self.dx
        data = D @ (inv(self.S) - Q) @ D
        S = inv(Q + data)
        m = S @ (data + D @ D @ Q) @ self.m
        T = self.Sigma[:, dx:] @ inv(self.S)  # of all on u
        self.xi, self.Sigma = self.xi + T @ (m - self.m), self.Sigma + T @ (S - self.S) @ T.T

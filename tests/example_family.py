"""The manual's example of a family from outside the package."""

import preliz as pz
import pymc as pm

import pymc_simplex as pms

PHI = pz.LogNormal(4, 2)


def likelihood(terms):
    phi = terms.prior("phi", PHI)
    return pm.Dirichlet.dist((phi * terms.precision)[..., None] * terms.shares)


MINE = pms.Family("mine", likelihood, kind="proportions")

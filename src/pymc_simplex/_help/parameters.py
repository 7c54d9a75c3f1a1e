"""The paragraphs on parameters that several public calls share, in numpydoc's form."""

SHARED = """\
data : DataFrame, array or path
    A row for each composition; ``(x, y)`` for pairs. Proportions are closed, so any unit will do.
    ``pms.read_table`` lists the kinds of file.
model : str or Family
    The name of a builder in ``pms.models``, such as ``"dirichlet"``, or a ``pms.Family``.
parts : list of str, optional
    The columns to use. By default those that the numbers confirm, or else a guess, with a warning.
    ``pms.inspect`` shows which.
largest : int, optional
    Keep this many parts, those with the largest mean shares, and pool the others into ``rest``.
min_prevalence : float, optional
    Pool the parts that are found in a smaller share of the rows than this.
rest : bool or list of str, default False
    True adds a part that pools the parts not named. A list pools those columns.
total : float, str or array, optional
    The known total that ``rest`` makes up: a number, a column's name, or a number for each row.
zeros : {"censored", "absent", "replace"}, optional
    What a zero among proportions means. ``"censored"``: the part is below ``detection_limit``.
    ``"absent"``: it is not there, with a chance that ``presence`` models. ``"replace"``: it
    becomes 0.65 of the limit. Counts need none of these, and an empty cell is integrated out.
detection_limit : float, list or dict, optional
    In the data's units: one for all parts, or one for each. A cell such as ``"<0.01"`` states its
    own. By default, each column's smallest measured value.
metadata : DataFrame, path or list of them, optional
    Covariates or lineages in a second table, joined by the samples' or the parts' names.
join : {"inner"}, optional
    Keep the samples that are in both ``data`` and ``metadata``. By default all must be.
rank : str or int, optional
    Sum taxa to this rank, such as ``"genus"``.
transpose : bool, default False
    The samples are in columns.
missing : list, optional
    Codes for cells that were not measured, such as ``[-9999]``.
negative : {"limit"}, optional
    A cell of -0.5 is below the detection limit 0.5.
formula : str, optional
    The covariates of the composition, as in ``"~ diet * sex + log(dose)"``. ``(1 | subject)`` and
    ``(time | subject)`` are group effects, ``s(depth)`` is a smooth curve and ``s(x, y)`` a map,
    ``rw(date)`` is a random walk and ``ar(date)`` an autoregression. Those four take ``by=``.
    ``years(date)`` is a straight trend in a date, and ``C(code)`` makes numbers a category.
precision : str, optional
    A formula for how closely the rows keep to their mean, as in ``"~ site"``.
weights : str, optional
    A formula for the weights of a mixture's clusters, as in ``"~ age"``. It does not weight rows.
presence : str, optional
    Under ``zeros="absent"``, a formula for a part being there. By default it is ``formula``.
clusters : int or "auto", optional
    Mix this many copies of the model. In ``pms.fit``, ``"auto"`` takes the fewest, up to 8, that
    predict within a standard error of the best number; see ``Fit.cluster_scores``.
independent : bool, default False
    For the double flexible models: ``p`` is the outer product of ``p_label`` with itself.
beta : float, list or dict, optional
    For the hybrid models: fix the powers, at one number or one for each part. Zeros among
    proportions need that.
b : float, list or dict, optional
    For the hybrid models: fix the linear term, such as at 0.
diagonal : bool, default False
    For the hybrid models and the truncated normal: make ``A`` or ``cov`` a diagonal matrix.
concave : bool, optional
    For the hybrid models: hold ``A`` negative semi-definite, or leave it free. By default it is
    held wherever a free one would be slow or would diverge.
likelihood : {"auto", "exact", "conditional"}, default "auto"
    For the hybrid models. ``"exact"`` takes up to 12 parts. ``"conditional"`` is for proportions,
    needs no normaliser, and runs under ``pm.sample``. ``"auto"`` takes the first unless that would
    need over a minute.
priors : dict or "weak", optional
    PreliZ distributions by variable, in place of the defaults that the model's builder lists.
    ``"weak"`` gives proper priors that simulate plausible tables, and yield to data of any
    precision. It may also stand for one prior, as in ``{"phi": "weak"}``. One term's coefficients
    take a prior in the covariate's own units, as in ``{"coef": {"depth": pz.Normal(0, 0.1)}}``.
draws : int, default 1000
    How many draws each chain keeps.
tune : int, optional
    Tuning steps for each chain. By default 500, or 200 for a posterior that is near normal.
chains : int, default 4
    How many chains to run.
target_accept : float, default 0.8
    The acceptance rate that the step size is tuned to.
starts : int, default 48
    How many starting points the search for modes takes. With free clusters it takes up to six
    times as many, until its best mode has been reached often.
retries : int, default 5
    How often to sample again, with smaller steps or longer chains, while a check fails.
mode : int, optional
    Sample only this one of the modes in ``Fit.diagnose().modes``. By default the draws cover every
    mode that matters, in proportion to its mass.
backend : {"auto", "pytensor"}, default "auto"
    ``"auto"`` runs the model's graph with no compiling where it can. ``"pytensor"`` has PyTensor
    compile it, which gives the same posterior more slowly.
observed : str, optional
    For a ``pm.Model``: the observed variable whose rows are scored and predicted. It is needed
    only where the model observes several, and not just one of them is a composition.
random_seed : int or Generator, optional
    The same seed gives the same result.
cores : int, optional
    The most cores to use. By default all that are free to this process, up to 16. A fit keeps the
    number that it was made with, for its methods and figures.
executor : Executor or Dask client, optional
    Where the fits run. Each has its own seed. By default, ``cores`` local processes.
checkpoint : path, optional
    A file to which each replicate is added as it ends. The same call resumes from it.
progressbar : bool, default True
    Show the progress of long work.
prob : float, default 0.95
    The probability of each interval.
rows : int, optional
    How many rows a table has, unless ``totals`` or ``covariates`` has an entry for each.
totals : int or array of int, optional
    For counts: one total for all rows, or one for each.
covariates : DataFrame, optional
    The columns that the formulas use.
fit : Fit
    From ``pms.fit``, ``pms.sample`` or ``pms.load``.
zoom : bool, default True
    Show only the smallest triangle that holds what is drawn.
centred : bool, default False
    Divide each part by its mean first, which spreads out data that crowd into a corner.
color : str or array, optional
    A column of the data or the metadata, or a value for each row, to colour the rows by in place
    of their clusters.
outliers : bool, default True
    Ring and label the worst eight rows of ``Fit.outliers``.
prior : bool, default False
    Draw the parameters from the prior.
ax : Axes, optional
    Where to draw. By default, a new figure.
axes : array of Axes, optional
    Where to draw, with one for each panel. By default, a new figure.
**options
    Those above, and any that a ``pms.Family`` of your own adds.
**arguments
    Those above. Any other is refused, with a list of them.
"""

# Fits agreement trees with partykit, through its documented interface only.
#
# usage: Rscript partykit.R JOBS.json RESULTS.json    (partykit.py writes and reads both)

suppressPackageStartupMessages(library(partykit))

centre <- function(values, weights) {
  if (length(weights)) sum(weights * values) / sum(weights) else mean(values)
}

# ---- Scores of the differences d in one node ----

moment_scores <- function(d, weights) cbind(d, (d - centre(d, weights))^2)

normal_scores <- function(d, weights) {
  r <- d - centre(d, weights)
  variance <- centre(r^2, weights)
  cbind(r / variance, (r^2 / variance - 1) / sqrt(variance))
}

# ctree calls a function given as ytrafo anew in each node.
node_transformation <- function(scores, target) {
  function(y, x, start = NULL, weights, offset, estfun = TRUE, object = FALSE, ...) {
    h <- scores(as.vector(y), weights)
    if (target != "both") h <- h[, match(target, c("bias", "spread")), drop = FALSE]
    list(estfun = h, converged = TRUE, unweighted = TRUE)
  }
}

# mob calls this twice for every candidate cut, so it uses the lighter of the two documented
# forms, and computes scores only on request.
normal_fit <- function(y, x = NULL, start = NULL, weights = NULL, offset = NULL, ...,
                       estfun = FALSE, object = FALSE) {
  n <- sum(weights)
  bias <- sum(weights * y) / n
  variance <- sum(weights * (y - bias)^2) / n
  list(
    coefficients = c(bias = bias, sd = sqrt(variance)),
    objfun = n / 2 * (log(2 * pi * variance) + 1),
    estfun = if (estfun) weights * normal_scores(y, weights),
    object = NULL
  )
}

# ---- The trees, with coat_sklearn's parameter names and defaults ----

DEFAULTS <- list(
  alpha = 0.05, correction = "sidak", min_samples_leaf = 10, max_depth = Inf, target = "both",
  statistic = "quadratic", min_child_fraction = 0.01, trim = 0.1
)

# partykit's "Bonferroni" is Sidak's formula; it has no plain Bonferroni.
is_adjusted <- function(params) match.arg(params$correction, c("sidak", "none")) == "sidak"

ctree_fitter <- function(scores, params) {
  control <- ctree_control(
    teststat = params$statistic, splitstat = "quadratic", alpha = params$alpha,
    testtype = if (is_adjusted(params)) "Bonferroni" else "Univariate",
    minbucket = params$min_samples_leaf, minsplit = ceiling(2.5 * params$min_samples_leaf),
    minprob = params$min_child_fraction, maxdepth = params$max_depth, majority = TRUE,
    update = !is.null(scores),
    pargs = mvtnorm::GenzBretz(maxpts = 1e6, abseps = 1e-6) # the default error is 1e-3
  )
  ytrafo <- if (!is.null(scores)) node_transformation(scores, params$target)
  function(data, weights) {
    if (is.null(weights)) return(ctree(.d ~ ., data, ytrafo = ytrafo, control = control))
    ctree(.d ~ ., data, weights = weights, ytrafo = ytrafo, control = control)
  }
}

mob_fitter <- function(params) {
  stopifnot(params$target == "both")
  control <- mob_control(
    alpha = params$alpha, bonferroni = is_adjusted(params), minsize = params$min_samples_leaf,
    trim = params$trim, maxdepth = params$max_depth + 1 # mob counts the root as depth 1
  )
  function(data, weights) {
    formula <- reformulate(setdiff(names(data), ".d"), ".d")
    if (is.null(weights)) return(mob(formula, data, fit = normal_fit, control = control))
    mob(formula, data, weights = weights, fit = normal_fit, control = control)
  }
}

make_fitter <- function(estimator, params) {
  unknown <- setdiff(names(params), names(DEFAULTS))
  if (length(unknown)) stop("unsupported parameters: ", toString(unknown))
  params <- modifyList(DEFAULTS, params)
  switch(estimator,
    CTreeTrafoAgreement = ctree_fitter(moment_scores, params),
    DistTreeAgreement = ctree_fitter(normal_scores, params),
    CTreeBaseline = ctree_fitter(NULL, params),
    MOBAgreement = mob_fitter(params),
    stop("unsupported estimator: ", estimator)
  )
}

# ---- What a fitted tree says; node ids count from 0, as in coat_sklearn ----

describe_tests <- function(info) {
  tests <- if (is.null(info$criterion)) info$test else info$criterion
  if (!is.matrix(tests)) return(NULL)
  tested <- colnames(tests)[!is.na(tests["p.value", ])]
  sapply(tested, simplify = FALSE, function(name) {
    list(statistic = tests["statistic", name], pvalue_adjusted = tests["p.value", name])
  })
}

describe_split <- function(split, tree) {
  if (is.null(split)) return(NULL)
  feature <- names(tree$data)[varid_split(split)]
  threshold <- if (is.numeric(tree$data[[feature]])) breaks_split(split)
  list(feature = feature, threshold = threshold)
}

describe_node <- function(id, tree, leaves, d, weights) {
  node <- nodeapply(tree, id)[[1]]
  inside <- leaves %in% nodeids(tree, from = id, terminal = TRUE)
  d <- if (is.null(weights)) d[inside] else rep(d[inside], weights[inside])
  fields <- c(
    list(node = id - 1, n = length(d), bias = mean(d), sd = sd(d)),
    describe_split(split_node(node), tree),
    list(tests = describe_tests(info_node(node)))
  )
  Filter(length, fields)
}

# ---- Jobs ----

read_column <- function(column, connection, n) {
  values <- readBin(connection, "double", n, endian = "little")
  values[is.nan(values)] <- NA
  if (is.null(column$levels)) return(values)
  labels <- unlist(column$levels)
  factor(labels[values + 1], levels = labels, ordered = column$ordered)
}

read_data <- function(job) {
  connection <- file(job$file, "rb")
  on.exit(close(connection))
  list2DF(lapply(job$columns, read_column, connection, job$rows))
}

# Twice, because R compiles a function on its second call.
warm_up <- function(fit, data, weights, rows) {
  for (i in 1:2) fit(head(data, rows), head(weights, rows))
  gc()
}

run_job <- function(job) {
  data <- read_data(job)
  weights <- if (!is.null(data[[".w"]])) as.integer(data[[".w"]])
  data[[".w"]] <- NULL
  fit <- make_fitter(job$estimator, job$params)
  if (job$warm_up_rows > 0) warm_up(fit, data, weights, job$warm_up_rows)
  set.seed(0) # p-values of the maximum statistic are Monte Carlo integrals
  seconds <- numeric(job$repeats)
  for (i in seq_along(seconds)) {
    start <- Sys.time() # microseconds, where system.time() has milliseconds
    tree <- fit(data, weights)
    seconds[i] <- as.double(Sys.time()) - as.double(start)
  }
  leaves <- unname(predict(tree, newdata = data, type = "node"))
  nodes <- lapply(nodeids(tree), describe_node, tree, leaves, data$.d, weights)
  list(leaves = I(leaves - 1L), nodes = nodes, seconds = I(seconds))
}

paths <- commandArgs(trailingOnly = TRUE)
results <- list(
  versions = sprintf("R %s, partykit %s", getRversion(), packageDescription("partykit")$Version),
  trees = lapply(jsonlite::read_json(paths[1]), run_job)
)
jsonlite::write_json(results, paths[2], auto_unbox = TRUE, digits = NA, na = "null")

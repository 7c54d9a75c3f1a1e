// The flexible family with its labels summed out, under the default priors.
data {
  int N;
  int D;
  int K;
  int T;
  int counts;
  matrix[N, D] x;
  matrix[K, D] raises;
}
transformed data {
  real order = sum(raises[1]);
  row_vector[D] mean_log = rep_row_vector(0, D);
  matrix[N, D] centred = rep_matrix(0, N, D);
  vector[N] totals = x * rep_vector(1, D);
  int same_total = min(totals) == max(totals);
  if (!counts) {
    for (j in 1:D) mean_log[j] = mean(log(col(x, j)));
    centred = log(x) - rep_matrix(mean_log, N);
  }
}
parameters {
  vector<lower=0>[D] alpha;
  vector<lower=0>[T] tau;
  simplex[K] weights;
}
model {
  real base = sum(alpha);
  if (T > 1) {
    target += -log1p(square(base / 1000)) - log1p(square(sum(tau) / 1000))
              - (D - 1) * log(base * sum(tau));
  } else {
    real phi = base + order * tau[1];
    vector[D] pull = raises' * weights / order;
    target += (1e-4 - 1 - D) * log(phi) - 1e-4 * phi
              - log(min((alpha + order * tau[1] * pull) ./ pull) / phi);
  }
  if (counts) {
    matrix[N, D] terms;
    for (j in 1:D) {
      vector[N] plain = lgamma(alpha[j] + col(x, j)) - lgamma(alpha[j]);
      real top = base + tau[j];
      real offset_j = log(weights[j]) + lgamma(top) - lgamma(alpha[j] + tau[j]);
      target += sum(plain);
      terms[:, j] = lgamma(alpha[j] + tau[j] + col(x, j)) - plain;
      if (same_total) terms[:, j] += offset_j - lgamma(top + totals[1]);
      else terms[:, j] += offset_j - lgamma(top + totals);
    }
    for (i in 1:N) target += log_sum_exp(terms[i]);
  } else {
    // Centred logs keep the exponentials in range, so all rows go through one matrix product.
    matrix[D, K] shifts;
    if (T > 1) shifts = diag_matrix(tau);
    else shifts = raises' * tau[1];
    vector[K] offsets = log(weights) + (mean_log * shifts)';
    for (k in 1:K) {
      offsets[k] += lgamma(base + sum(col(shifts, k)));
      for (j in 1:D)
        if (raises[k, j] > 0) offsets[k] += lgamma(alpha[j]) - lgamma(alpha[j] + shifts[j, k]);
    }
    target += N * (mean_log * alpha - sum(lgamma(alpha)) + max(offsets));
    if (K == D) {
      vector[D] own = T > 1 ? tau : rep_vector(tau[1], D);
      target += sum(log(exp(diag_post_multiply(centred, own)) * exp(offsets - max(offsets))));
    } else {
      target += sum(log(exp(centred * raises' * tau[1]) * exp(offsets - max(offsets))));
    }
  }
}

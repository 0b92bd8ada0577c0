// Models E, EA and EAS of Bodenmann, Baker and Stojadinovic (2023), with the priors of their table 1.
// Pairs of records are listed event by event, each event's lower triangle column by column.
data {
  int<lower=0, upper=1> has_path;
  int<lower=0, upper=1> has_soil;
  int<lower=0, upper=1> fits_sigmas;
  int<lower=1> events;
  int<lower=1> records;
  int<lower=0> pairs;
  array[events] int<lower=1> counts;
  vector[records] residuals;
  vector[pairs] ln_km;
  vector[has_path * pairs] angle_deg;
  vector[has_soil * pairs] vs30_gap;
  vector[records] epistemic_variance;
  vector[pairs] epistemic_covariance;
  real<lower=0> given_tau0;
  real<lower=0> given_phi0;
  vector[events] tau_ratio;
  vector[events] phi_ratio;
  real<lower=0> sigma_prior_sd;
}
transformed data {
  vector[has_path * pairs] ln_angle_left;
  for (p in 1:(has_path * pairs)) {
    ln_angle_left[p] = log(fmax(1 - angle_deg[p] / 180, 1e-300));
  }
}
parameters {
  real<lower=0> ell_E;
  real<lower=0, upper=2> gamma_E;
  array[has_path] real<lower=0, upper=45> ell_A;
  array[has_soil] real<lower=0> ell_S;
  array[has_soil] real<lower=0, upper=1> w;
  array[fits_sigmas] real<lower=0> tau0;
  array[fits_sigmas] real<lower=0> phi0;
}
model {
  vector[events] between = square(tau_ratio * (fits_sigmas ? tau0[1] : given_tau0));
  vector[events] within = square(phi_ratio * (fits_sigmas ? phi0[1] : given_phi0));
  vector[pairs] shared = exp(-exp(gamma_E * (ln_km - log(ell_E))));
  int pair = 0;
  int record = 0;

  ell_E ~ inv_gamma(2, 30);
  target += beta_lpdf(gamma_E / 2 | 2, 2);
  if (has_path) {
    vector[pairs] share = (1 + angle_deg / ell_A[1]) .* exp(ln_angle_left * (180 / ell_A[1]));
    target += gamma_lpdf(180 / ell_A[1] - 4 | 2, 0.25) - 2 * log(ell_A[1]);  // with its Jacobian
    if (has_soil) {
      ell_S ~ inv_gamma(2, 100);
      w ~ beta(2, 2);
      share = w[1] * share + (1 - w[1]) * exp(vs30_gap * (-1 / ell_S[1]));
    }
    shared = shared .* share;
  }
  if (fits_sigmas) {
    tau0 ~ lognormal(log(given_tau0), sigma_prior_sd);
    phi0 ~ lognormal(log(given_phi0), sigma_prior_sd);
  }
  for (e in 1:events) {
    int n = counts[e];
    matrix[n, n] covariance;
    for (j in 1:n) {
      covariance[j, j] = within[e] + between[e] + epistemic_variance[record + j];
      for (i in (j + 1):n) {
        pair += 1;
        covariance[i, j] = given_tau0 > 0
          ? within[e] * shared[pair] + between[e] + epistemic_covariance[pair]
          : shared[pair];  // a table's residuals are already scaled
        covariance[j, i] = covariance[i, j];
      }
    }
    segment(residuals, record + 1, n) ~ multi_normal_cholesky(rep_vector(0, n), cholesky_decompose(covariance));
    record += n;
  }
}

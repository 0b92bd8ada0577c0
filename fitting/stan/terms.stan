// Any list of Gaussian-process terms. Only what has no closed form is sampled: the hyperparameters and,
// if they are truncated, the attenuation cells.
//
// With Z the design and D the records' variances, the least-squares coefficients b have the covariance
// M = K + N, where K is the prior's and N = inverse(Z' D^-1 Z). They hold all that the records say.
//
// Automatic differentiation through M would take most of the time. So the parameters are rounded to integers
// on a fine grid, which makes them data, and the density and its gradient are computed in plain numbers.
functions {
  real grid_step() {
    return 2.0 ^ -23;
  }

  array[] int on_grid(vector x) {
    array[rows(x)] int found;
    for (i in 1 : rows(x)) {
      real wanted = x[i] / grid_step();
      int bit = 1073741824;
      if (!(wanted > -bit && wanted < bit)) reject("A parameter is out of range: ", x[i]);
      found[i] = -bit;
      while (bit > 0) {
        if (wanted >= found[i] + bit) found[i] += bit;
        bit = bit %/% 2;
      }
    }
    return found;
  }

  // A cubic B-spline with knots every `spacing`, centred on 0 and straight beyond its ends: value and slope.
  vector spline(real u, vector control, real spacing) {
    int n = rows(control);
    real place = u / spacing + (n + 1) / 2.0;
    real inside = fmin(fmax(place, 2), n - 1);
    int k = 2;
    while (k < n - 2 && inside >= k + 1) k += 1;
    real t = inside - k;
    real s = 1 - t;
    vector[4] near = control[(k - 1) : (k + 2)];
    real value = [s ^ 3, 4 - 3 * t * t * (1 + s), 4 - 3 * s * s * (1 + t), t ^ 3] * near / 6;
    real slope = [-s * s, t * (3 * t - 4), -s * (3 * s - 4), t * t] * near / 2;
    return [value + slope * (place - inside), slope / spacing]';
  }

  // Each y from its z and the earlier y, then the log of the Jacobian. See Flow in flow.py.
  vector bent(vector z, array[] row_vector shifts, array[] row_vector log_spreads, vector skews) {
    vector[rows(z)] y = rep_vector(0, rows(z));
    real log_jacobian = 0;
    for (d in 1 : rows(z)) {
      vector[rows(z)] reach = sqrt(4 + square(y));
      real shift = shifts[d] * append_row(1, append_row(y, 2 * (reach - 2)));
      real log_spread = log_spreads[d] * append_row(1, append_row(2 * y ./ reach, 2 - 4 * inv(reach)));
      real skewed = sinh(asinh(z[d]) + skews[d]);
      y[d] = shift + exp(log_spread) * skewed;
      log_jacobian += log_spread + (log1p(square(skewed)) - log1p(square(z[d]))) / 2;
    }
    return append_row(y, log_jacobian);
  }

  real log_prior(real value, int family, real a, real b) {
    if (family == 1) return lognormal_lpdf(value | a, b);
    if (family == 2) return inv_gamma_lpdf(value | a, b);
    if (family == 3) return exponential_lpdf(value | a);
    if (family == 4) return gamma_lpdf(value | a, b);
    if (family == 5) return normal_lpdf(value | a, b);
    return student_t_lpdf(value | a, 0, b);
  }

  // A symmetric matrix is packed as the columns of its lower triangle.
  vector packed(matrix A) {
    int n = rows(A);
    int at = 0;
    vector[(n * (n + 1)) %/% 2] out;
    for (j in 1 : n) {
      out[(at + 1) : (at + n - j + 1)] = A[j : n, j];
      at += n - j + 1;
    }
    return out;
  }

  matrix unpacked(vector values, int n) {
    int at = 0;
    matrix[n, n] A;
    for (j in 1 : n) {
      A[j : n, j] = values[(at + 1) : (at + n - j + 1)];
      at += n - j + 1;
    }
    return symmetrize_from_lower_tri(A);
  }

  // Kinds 3 to 6 are Matern's kernels of smoothness 1/2, 1, 3/2 and 5/2, and 7 is the squared exponential.
  vector correlation(vector r, int kind) {
    if (kind == 3) return exp(-r);
    if (kind == 7) return exp(-0.5 * square(r));
    vector[rows(r)] s = sqrt(kind == 4 ? 2.0 : (kind == 5 ? 3.0 : 5.0)) * r;
    if (kind == 5) return (1 + s) .* exp(-s);
    if (kind == 6) return (1 + s + square(s) / 3) .* exp(-s);
    for (i in 1 : rows(r)) s[i] = s[i] < 1e-12 ? 1.0 : s[i] * modified_bessel_second_kind(1, s[i]);
    return s;
  }

  // The covariance of the process in which each node depends on its nearest earlier nodes alone.
  matrix nearest_neighbour(matrix exact, array[,] int neighbours) {
    int n = rows(exact);
    matrix[n, n] K = exact;
    for (i in (size(neighbours[1]) + 2) : n) {
      array[size(neighbours[i])] int near = neighbours[i];
      vector[size(near)] weights = mdivide_left_spd(add_diag(exact[near, near], 1e-8), exact[near, i]);
      vector[i - 1] column = rep_vector(0, i - 1);
      for (k in 1 : size(near)) column += weights[k] * K[1 : (i - 1), near[k]];
      K[1 : (i - 1), i] = column;
      K[i, 1 : (i - 1)] = column';
      K[i, i] = exact[i, i] + dot_product(weights, column[near] - exact[near, i]);
    }
    return K;
  }

  // Block b of K, packed.
  vector prior_block(int b, vector theta, array[,] int blocks, array[,] int parts, matrix pairs,
                     matrix event_pairs, array[,] int neighbours) {
    int n = blocks[b, 2] - blocks[b, 1] + 1;
    int first = blocks[b, 3];
    int last = blocks[b, 4];
    vector[last - first + 1] K = rep_vector(0, last - first + 1);
    if (blocks[b, 5]) K = event_pairs * [square(theta[1]), theta[1] * theta[2], square(theta[2])]';
    for (p in 1 : size(parts)) {
      if (parts[p, 1] != b) continue;
      real part_variance = square(theta[parts[p, 3]]);
      if (parts[p, 2] == 1) {
        K += part_variance;
      } else if (parts[p, 2] == 2) {
        K += part_variance * pairs[first : last, 2];
      } else {
        vector[rows(K)] rho = correlation(pairs[first : last, 1] / theta[parts[p, 4]], parts[p, 2]);
        if (size(neighbours[1]) > 0)
          rho = packed(nearest_neighbour(unpacked(rho, n), neighbours[blocks[b, 1] : blocks[b, 2]]));
        K += part_variance * rho;
      }
    }
    return K;
  }

  // Columns first to last of the inverse of a lower triangular matrix, by panels that skip its zeros.
  matrix inverse_columns(matrix L, int first, int last) {
    int q = rows(L);
    matrix[q - first + 1, last - first + 1] out = rep_matrix(0, q - first + 1, last - first + 1);
    int j = first;
    while (j <= last) {
      int width = min(320, last - j + 1);
      matrix[q - j + 1, width] unit = add_diag(rep_matrix(0, q - j + 1, width), 1);
      out[(j - first + 1) : , (j - first + 1) : (j - first + width)] = mdivide_left_tri_low(L[j : q, j : q], unit);
      j += width;
    }
    return out;
  }

  // For phi0 = 1: N, then a column of b, then one that starts with the sum of squares and a log determinant.
  // Z' D^-1 Z is singular, so it gets a ridge far below anything that the records could show.
  matrix least_squares(vector weights, vector y, vector entries, array[] int nodes, array[] int starts, int q) {
    matrix[q, q] G = rep_matrix(0, q, q);
    vector[q] right = rep_vector(0, q);
    for (i in 1 : rows(y))
      for (a in starts[i] : (starts[i + 1] - 1)) {
        right[nodes[a]] += weights[i] * entries[a] * y[i];
        for (b in starts[i] : (starts[i + 1] - 1)) G[nodes[b], nodes[a]] += weights[i] * (entries[a] * entries[b]);
      }
    matrix[q, q] L = cholesky_decompose(add_diag(G, 1e-9 * diagonal(G)));
    matrix[q, q] inverse_L = inverse_columns(L, 1, q);
    vector[q] half = mdivide_left_tri_low(L, right);
    matrix[q, 2] rest = append_col(mdivide_right_tri_low(half', L)', rep_vector(0, q));
    rest[1, 2] = dot_product(weights, square(y)) - dot_self(half);
    rest[2, 2] = 2 * sum(log(diagonal(L))) - sum(log(weights));
    return append_col(crossprod(inverse_L), rest);
  }

  // Cells below a cap, from normals v, one after another given the earlier ones (Genz's transform).
  // Columns: the cells, the log probabilities of their bounds, the derivatives of those logs' sum by v and
  // by the means, and the standardised cells and bounds.
  matrix capped_cells(vector v, vector centre, matrix L, real cap) {
    int m = rows(v);
    vector[m] cells = centre;
    vector[m] z;
    vector[m] bound;
    vector[m] by_v;
    vector[m] by_centre = rep_vector(0, m);
    for (i in 1 : m) {
      bound[i] = (cap - cells[i]) / L[i, i];
      z[i] = inv_Phi(Phi(v[i]) * Phi(bound[i]));
      if (is_inf(z[i])) reject("A cell is too far in its tail.");
      cells[i : m] += z[i] * L[i : m, i];
    }
    vector[m] room = Phi(bound);
    for (back in 1 : m) {
      int i = m + 1 - back;
      real by_z = dot_product(by_centre[i : m], L[i : m, i]);
      real by_bound = exp(std_normal_lpdf(bound[i]) - log(room[i]))
                      + by_z * Phi(v[i]) * exp((square(z[i]) - square(bound[i])) / 2);
      by_v[i] = by_z * room[i] * exp((square(z[i]) - square(v[i])) / 2);
      by_centre[i] = -by_bound / L[i, i];
    }
    return append_col(append_col(append_col(cells, log(room)), append_col(by_v, by_centre)), append_col(z, bound));
  }

  // The log likelihood; its derivatives by the log of each theta, then by v; and the cells.
  // theta starts with tau0, tau0_large, phi0 and phi0_large. Entry 3's derivative scales both phis.
  vector likelihood(vector theta, vector v, int with_gradient, matrix reduced, int records, array[,] int blocks,
                    array[,] int parts, array[] int owner, matrix pairs, matrix event_pairs,
                    array[,] int neighbours, array[] int cell_order, real cap) {
    int q = rows(reduced);
    int m = rows(v);
    int H = rows(theta);
    real noise = square(theta[3]);
    vector[1 + H + 2 * m] out = rep_vector(0, 1 + H + 2 * m);
    vector[rows(pairs)] K;
    matrix[q, q] L = noise * reduced[ : , 1 : q];
    for (b in 1 : size(blocks)) {
      int first = blocks[b, 1];
      int last = blocks[b, 2];
      K[blocks[b, 3] : blocks[b, 4]] = prior_block(b, theta, blocks, parts, pairs, event_pairs, neighbours);
      L[first : last, first : last] += unpacked(K[blocks[b, 3] : blocks[b, 4]], last - first + 1);
    }
    L = cholesky_decompose(L);
    vector[q] white = mdivide_left_tri_low(L, reduced[ : , q + 1]);
    real squares = reduced[1, q + 2] / noise + dot_self(white);
    out[1] = (q - records) * log(theta[3]) - sum(log(diagonal(L))) - (squares + reduced[2, q + 2]) / 2;
    real by_all_scales = squares - records;
    vector[q] alpha = mdivide_right_tri_low(white', L)';

    // The truncated cells are the last block. A change dK moves their mean by T' dK alpha, and their
    // covariance by T' dK T.
    matrix[q, m] T;
    matrix[m, m] by_covariance;
    vector[q] pull = rep_vector(0, q);
    if (m > 0) {
      int first = q - m + 1;
      matrix[m, m] prior = unpacked(K[blocks[size(blocks), 3] : ], m);
      matrix[m, m] A = mdivide_left_tri_low(L[first : , first : ], prior[ : , cell_order]);
      vector[m] centre = A' * white[first : ];
      matrix[m, m] root = cholesky_decompose(add_diag(prior[cell_order, cell_order] - crossprod(A), 1e-9 * prior[1, 1]));
      matrix[m, 6] found = capped_cells(v, centre, root, cap);
      out[1] += sum(found[ : , 2]);
      out[(2 + H) : (1 + H + m)] = found[ : , 3];
      for (i in 1 : m) out[1 + H + m + cell_order[i]] = found[i, 1];
      if (with_gradient) {
        matrix[m, m] inner = found[ : , 4] * found[ : , 5]';
        for (j in 1 : m) {
          if (j > 1) inner[1 : (j - 1), j] = rep_vector(0, j - 1);
          inner[j, j] = found[j, 4] * found[j, 6];
        }
        inner = symmetrize_from_lower_tri(root' * inner) / 2;
        by_covariance = mdivide_right_tri_low(mdivide_right_tri_low(inner, root)', root);
        T = -mdivide_right_tri_low(append_col(rep_matrix(0, m, q - m), A'), L)';
        for (i in 1 : m) T[q - m + cell_order[i], i] += 1;
        pull = T * found[ : , 4];
        by_all_scales += dot_product(found[ : , 4], cap - centre);
      }
    }
    if (!with_gradient) return out;

    for (b in 1 : size(blocks)) {
      int first = blocks[b, 1];
      int last = blocks[b, 2];
      int n = last - first + 1;
      vector[n] own = alpha[first : last];
      // Twice the derivative by this block of K.
      matrix[n, n] twice = own * own' - crossprod(inverse_columns(L, first, last));
      if (m > 0)
        twice += 2 * T[first : last] * by_covariance * T[first : last]' + pull[first : last] * own' + own * pull[first : last]';
      vector[blocks[b, 4] - blocks[b, 3] + 1] by_pair = packed(add_diag(twice, -diagonal(twice) / 2));
      by_all_scales -= 2 * dot_product(by_pair, K[blocks[b, 3] : blocks[b, 4]]);
      for (h in 1 : H) {
        if (owner[h] != b) continue;
        vector[H] moved = theta;
        moved[h] *= exp(1e-6);
        vector[rows(by_pair)] change = prior_block(b, moved, blocks, parts, pairs, event_pairs, neighbours)
                                       - K[blocks[b, 3] : blocks[b, 4]];
        out[1 + h] = dot_product(by_pair, change) / 1e-6;
      }
    }
    out[4] = by_all_scales;
    return out;
  }

  // `likelihood` at a point of the grid: the logs of the free hyperparameters, then v.
  vector at_point(array[] int point, int with_gradient, vector fixed, array[] int free, matrix reduced, vector share,
                  vector y, vector entries, array[] int nodes, array[] int starts, array[,] int blocks,
                  array[,] int parts, array[] int owner, matrix pairs, matrix event_pairs,
                  array[,] int neighbours, array[] int cell_order, real cap) {
    int q = rows(reduced);
    vector[size(point)] x = grid_step() * to_vector(point);
    vector[size(cell_order)] v = tail(x, size(cell_order));
    vector[rows(fixed)] theta = fixed;
    for (d in 1 : size(free)) theta[free[d]] = exp(x[d]);
    if (max(share) == 0)
      return likelihood(theta, v, with_gradient, reduced, rows(y), blocks, parts, owner, pairs, event_pairs,
                        neighbours, cell_order, cap);
    // Between hinges the records' weights depend on the ratio of the phis, whose derivative is a difference.
    vector[1 + rows(theta) + 2 * rows(v)] out;
    for (k in 0 : with_gradient) {
      vector[rows(y)] weights = inv_square(1 + share * (theta[4] * exp(k * 1e-4) / theta[3] - 1));
      vector[rows(out)] found = likelihood(theta, v, with_gradient - k, least_squares(weights, y, entries, nodes, starts, q),
                                           rows(y), blocks, parts, owner, pairs, event_pairs, neighbours, cell_order, cap);
      if (k == 0) {
        out = found;
      } else {
        out[5] = (found[1] - out[1]) / 1e-4;
        out[4] -= out[5];
      }
    }
    return out;
  }
}
data {
  // The records, and Z by rows.
  int<lower=1> records;
  int<lower=2> q;
  vector[records] y;
  vector<lower=0, upper=1>[records] share;  // of the way from the lower hinge to the upper
  array[records + 1] int starts;
  vector[starts[records + 1] - 1] entries;
  array[starts[records + 1] - 1] int<lower=1, upper=q> nodes;

  // The nodes, in blocks of one term each.
  int<lower=1> B;
  array[B, 5] int blocks;  // first and last node, first and last pair, whether it holds the event terms
  matrix[q, 3] points;
  array[q] int own;  // nodes of one number share an independent part
  array[q] int event;
  vector[q] event_share;
  int<lower=0> M;  // 0 for exact processes
  array[q, M] int neighbours;
  int<lower=1> P;
  array[P, 4] int parts;  // block, kind (1 constant, 2 independent, else see `correlation`), scale, length

  // The hyperparameters.
  int<lower=4> H;
  vector[H] fixed;
  array[H] int owner;  // the block that a free one acts in
  int<lower=0> D;
  array[D] int free;
  array[D] int family;
  array[D] vector[4] prior;  // two parameters, the lower bound, and 1 / (upper - lower)

  // Coordinates in which the posterior is nearly a standard normal. They change the speed and nothing else.
  int<lower=4> knots;
  real spacing;
  array[D] vector[knots] control;
  vector[D] centre;
  array[D] row_vector[D] root;
  array[D] row_vector[1 + 2 * D] shifts;
  array[D] row_vector[1 + 2 * D] log_spreads;
  vector[D] skews;

  int<lower=0> C;  // truncated cells
  array[C] int cell_order;
  real cap;
}
transformed data {
  matrix[q, q + 2] reduced = least_squares(rep_vector(1, records), y, entries, nodes, starts, q);
  matrix[blocks[B, 4], 2] pairs;  // distance, and whether they share an independent part
  int event_count = 0;
  for (b in 1 : B) event_count += blocks[b, 5] * (blocks[b, 4] - blocks[b, 3] + 1);
  matrix[event_count, 3] event_pairs;  // what tau0^2, tau0 * tau0_large and tau0_large^2 multiply
  for (b in 1 : B) {
    int at = blocks[b, 3];
    for (j in blocks[b, 1] : blocks[b, 2])
      for (i in j : blocks[b, 2]) {
        real s = event_share[i];
        pairs[at] = [distance(points[i], points[j]), own[i] == own[j]];
        if (blocks[b, 5])
          event_pairs[at - blocks[b, 3] + 1] = (event[i] == event[j]) * [square(1 - s), 2 * s * (1 - s), square(s)];
        at += 1;
      }
  }
}
parameters {
  vector[D] z;
  vector[C] v;
}
transformed parameters {
  vector[D] hyper;
  real log_jacobian;
  {
    vector[D + 1] flowed = bent(z, shifts, log_spreads, skews);
    log_jacobian = flowed[D + 1];
    for (d in 1 : D) {
      vector[2] warped = spline(centre[d] + root[d] * head(flowed, D), control[d], spacing);
      real squeeze = log1p(exp(warped[1]) * prior[d, 4]);
      hyper[d] = prior[d, 3] + exp(warped[1] - squeeze);
      log_jacobian += log(warped[2]) + warped[1] - 2 * squeeze;
    }
  }
}
model {
  vector[D + C] x = append_row(log(hyper), v);
  array[D + C] int point = on_grid(x);
  vector[1 + H + 2 * C] found = at_point(point, 1, fixed, free, reduced, share, y, entries, nodes, starts, blocks,
                                         parts, owner, pairs, event_pairs, neighbours, cell_order, cap);
  target += found[1] + log_jacobian - dot_self(v) / 2;
  for (d in 1 : (D + C))
    target += found[1 + (d <= D ? free[d] : H + d - D)] * (x[d] - grid_step() * point[d]);
  for (d in 1 : D) target += log_prior(hyper[d], family[d], prior[d, 1], prior[d, 2]);
}
generated quantities {
  vector[C] cells;
  if (C > 0)
    cells = tail(at_point(on_grid(append_row(log(hyper), v)), 0, fixed, free, reduced, share, y, entries, nodes, starts,
                          blocks, parts, owner, pairs, event_pairs, neighbours, cell_order, cap), C);
}

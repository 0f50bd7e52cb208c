// The objective of the `lobster` example, written for TMB as an assessment scientist would: the baseline for
// benchmarks/gradient.py. Constant parts come in as data, and each curve and matrix is built once.
#include <TMB.hpp>

template <class Type> Type logistic(Type x, Type size50, Type width) {
  return Type(1) / (Type(1) + exp(-log(Type(19)) * (x - size50) / width));
}

template <class Type> Type increment(Type size, Type slope, Type zero_size) {
  Type line = slope * (size - zero_size);
  return (line + sqrt(line * line + Type(0.0025))) / Type(2);
}

template <class Type> Type objective_function<Type>::operator()() {
  DATA_VECTOR(size);
  DATA_MATRIX(weight);  // category, class
  DATA_VECTOR(recruit_size);
  DATA_MATRIX(catches);  // half-year, fleet
  DATA_INTEGER(second_epoch);
  DATA_INTEGER(first_deviation);
  DATA_IVECTOR(cpue_step);
  DATA_VECTOR(cpue);
  DATA_VECTOR(cpue_sd);
  DATA_IVECTOR(length_step);
  DATA_MATRIX(lengths);
  DATA_VECTOR(sample_size);
  DATA_IVECTOR(settlement_year);
  DATA_VECTOR(settlement);
  DATA_VECTOR(settlement_sd);
  DATA_IVECTOR(tag_sex);
  DATA_IVECTOR(tag_released);
  DATA_IVECTOR(tag_caught);
  DATA_VECTOR(tag_size);
  DATA_VECTOR(tag_increment);
  PARAMETER(M);
  PARAMETER(mean_recruitment);
  PARAMETER_VECTOR(deviation);
  PARAMETER(second_moult);
  PARAMETER_VECTOR(slope);
  PARAMETER_VECTOR(zero_size);
  PARAMETER_VECTOR(maturing);
  PARAMETER_VECTOR(left);  // male and female before 1993, then after
  PARAMETER_VECTOR(vulnerability);

  const int L = size.size(), steps = catches.rows();
  const Type limit[2] = {54, 60}, survival = exp(-M / 2);
  const Type second[2] = {213.1, second_moult};
  // Sex 0 (male) always moults in season 1, and sex 1 in season 0.
  auto moulting = [&](int sex, int season, Type x) { return sex != season ? Type(1) : logistic(-x, -second[sex], Type(2)); };

  matrix<Type> growth[2][2];
  for (int sex = 0; sex < 2; sex++) {
    matrix<Type> moult(L, L);
    moult.setZero();
    for (int from = 0; from < L; from++) {
      Type mean = size(from) + increment(size(from), slope(sex), zero_size(sex)), below = 0;
      for (int to = from; to < L; to++) {
        Type next = to == L - 1 ? Type(1) : pnorm((size(to) + 1 - mean) / 2);
        moult(to, from) = next - below;
        below = next;
      }
    }
    for (int season = 0; season < 2; season++) {
      growth[sex][season] = moult;
      for (int from = 0; from < L; from++) {
        Type p = moulting(sex, season, size(from));
        for (int to = from; to < L; to++) growth[sex][season](to, from) *= p;
        growth[sex][season](from, from) += 1 - p;
      }
    }
  }

  vector<Type> matures(L);
  array<Type> caught(2, 2, 3, L), killed(2, 2, 3, L), landed(2, 2, 3, L), taken(2, 2, 3, L);
  const Type relative[2][3] = {{vulnerability(0), vulnerability(1), vulnerability(2)}, {1, vulnerability(3), vulnerability(3)}};
  for (int l = 0; l < L; l++) {
    matures(l) = logistic(size(l), maturing(0), maturing(1));
    for (int epoch = 0; epoch < 2; epoch++)
      for (int c = 0; c < 3; c++) {
        int sex = c > 0;
        bool legal = size(l) > limit[sex];
        Type gear = exp(log(Type(0.5)) * pow(size(l) - limit[sex], 2) / (legal ? Type(9999) : left(2 * epoch + sex)));
        for (int season = 0; season < 2; season++) {
          bool keep = legal && !(c == 2 && season == 0);
          caught(epoch, season, c, l) = gear * relative[season][c];
          killed(epoch, season, c, l) = caught(epoch, season, c, l) * (keep ? 1.0 : 0.1);
          taken(epoch, season, c, l) = caught(epoch, season, c, l) * weight(c, l);
          landed(epoch, season, c, l) = keep ? taken(epoch, season, c, l) : Type(0);
        }
      }
  }

  // Growth, recruitment and maturation. Animals never shrink, so only the lower triangle is used.
  auto renew = [&](matrix<Type> &n, int season, Type recruits) {
    for (int c = 0; c < 3; c++)
      for (int to = L - 1; to >= 0; to--) {
        Type sum = c < 2 ? recruits * recruit_size(to) : Type(0);
        for (int from = 0; from <= to; from++) sum += growth[c > 0][season](to, from) * n(c, from);
        n(c, to) = sum;
      }
    for (int l = 0; l < L; l++) {
      Type changing = n(1, l) * matures(l);
      n(1, l) -= changing;
      n(2, l) += changing;
    }
  };

  // The unfished equilibrium, class by class: each depends only on the smaller ones.
  matrix<Type> n(3, L), half(3, L);
  for (int l = 0; l < L; l++)
    for (int c = 0; c < 3; c++) {
      Type stay[2], inflow[2];
      for (int season = 0; season < 2; season++) {
        matrix<Type> &before = season ? half : n;
        auto arriving = [&](int k, int last) {
          Type sum = k < 2 ? mean_recruitment / 4 * recruit_size(l) : Type(0);
          for (int from = 0; from <= last; from++) sum += growth[k > 0][season](l, from) * before(k, from);
          return sum;
        };
        Type remains = survival * (c == 1 ? 1 - matures(l) : Type(1));
        stay[season] = remains * growth[c > 0][season](l, l);
        inflow[season] = remains * arriving(c, l - 1) + (c == 2 ? survival * matures(l) * arriving(1, l) : Type(0));
      }
      n(c, l) = (stay[1] * inflow[0] + inflow[1]) / (1 - stay[0] * stay[1]);
      half(c, l) = stay[0] * n(c, l) + inflow[0];
    }

  Type cost = -dnorm(log(M), log(Type(0.12)), Type(0.47), true) + log(M) - dnorm(deviation, Type(0), Type(0.4), true).sum();
  vector<Type> recruits(steps / 2), legal_biomass(steps);
  recruits.fill(mean_recruitment);
  recruits.segment(first_deviation, deviation.size()) *= exp(deviation - Type(0.08));
  int sample = 0;
  for (int step = 0; step < steps; step++) {
    int season = step % 2, epoch = step / 2 >= second_epoch;
    renew(n, season, recruits(step / 2) / 4);
    Type legal = 0, all = 0, peak = 0;
    for (int c = 0; c < 3; c++)
      for (int l = 0; l < L; l++) {
        legal += n(c, l) * landed(epoch, season, c, l);
        all += n(c, l) * taken(epoch, season, c, l);
      }
    legal_biomass(step) = legal;
    if (sample < length_step.size() && length_step(sample) == step) {
      vector<Type> seen(3 * L);
      for (int i = 0; i < 3 * L; i++) seen(i) = n(i / L, i % L) * caught(epoch, season, i / L, i % L);
      seen /= seen.sum();
      for (int i = 0; i < 3 * L; i++) {
        Type o = lengths(sample, i), variance = (o * (1 - o) + 0.1 / (3 * L)) / sample_size(sample);
        cost += log(2 * M_PI * variance) / 2 - log(exp(-(o - seen(i)) * (o - seen(i)) / (2 * variance)) + 0.01);
      }
      sample++;
    }
    matrix<Type> pressure(3, L);
    Type u[2] = {catches(step, 0) / legal, catches(step, 1) / all};
    for (int c = 0; c < 3; c++)
      for (int l = 0; l < L; l++) {
        pressure(c, l) = u[0] * killed(epoch, season, c, l) + u[1] * caught(epoch, season, c, l);
        peak = CppAD::CondExpGt(pressure(c, l), peak, pressure(c, l), peak);
      }
    Type over = CppAD::CondExpGt(peak, Type(0.8), peak - 0.8, Type(0));
    Type allowed = (0.8 + over / sqrt(1 + over * over / 0.01)) / (0.8 + over);
    cost += 1000 * log(allowed) * log(allowed);
    for (int c = 0; c < 3; c++)
      for (int l = 0; l < L; l++) n(c, l) *= survival * (1 - allowed * pressure(c, l));
  }

  auto index = [&](vector<Type> observed, vector<Type> sd, vector<Type> series, vector<int> at) {
    vector<Type> gap = log(observed / series(at)), precision = 1 / (sd * sd);
    return -dnorm(gap, (gap * precision).sum() / precision.sum(), sd, true).sum();
  };
  cost += index(cpue, cpue_sd, legal_biomass, cpue_step) + index(settlement, settlement_sd, recruits, settlement_year);

  for (int tag = 0; tag < tag_size.size(); tag++) {
    int sex = tag_sex(tag);
    Type x = tag_size(tag), variance = 0;
    for (int step = tag_released(tag) + 1; step <= tag_caught(tag); step++) {
      Type p = moulting(sex, step % 2, x), mean = increment(x, slope(sex), zero_size(sex));
      Type carried = 1 + p * (increment(x + 1, slope(sex), zero_size(sex)) - increment(x - 1, slope(sex), zero_size(sex))) / 2;
      variance = variance * carried * carried + p * (4 + (1 - p) * mean * mean);
      x += p * mean;
    }
    cost -= dnorm(tag_increment(tag), x - tag_size(tag), sqrt(variance), true);
  }
  return cost;
}

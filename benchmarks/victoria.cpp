// The assessment of the Victorian example, for TMB. Arrays over animals have males and then females.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(male_growth);  // to, from
  DATA_MATRIX(female_growth);
  DATA_VECTOR(per_recruit);
  DATA_VECTOR(selectivity);
  DATA_VECTOR(kept);
  DATA_VECTOR(weight);
  DATA_VECTOR(eggs);
  DATA_VECTOR(catches);  // to the last year with data, and then for the five years of the projection
  DATA_INTEGER(last);
  DATA_INTEGER(reference);
  DATA_IVECTOR(index_year);
  DATA_VECTOR(cpue);
  DATA_VECTOR(numbers);
  DATA_VECTOR(settings);  // sd of catch rates, sd of numbers, commercial share
  DATA_IVECTOR(sample_year);
  DATA_IVECTOR(sample_sex);
  DATA_IVECTOR(sample_of_catch);
  DATA_VECTOR(sample_size);
  DATA_MATRIX(proportions);
  PARAMETER(log_mean);
  PARAMETER_VECTOR(deviations);

  const int years = catches.size(), classes = male_growth.rows();
  const Type half_year = exp(Type(-0.05)), limit = 0.9, room = 0.05, most = max(kept);
  const vector<Type> kept_weight = kept * weight;
  vector<Type> n = exp(log_mean) * per_recruit, biomass(years), egg_production(years), caught(years);
  matrix<Type> before_fishing(2 * classes, years);
  Type cost = -dnorm(deviations, Type(0), Type(0.5), true).sum();
  for (int y = 0; y < years; y++) {
    egg_production(y) = (n * eggs).sum();
    n *= half_year;
    before_fishing.col(y) = n;
    Type available = (n * kept_weight).sum(), rate = catches(y) / available;
    Type over = CppAD::CondExpGt(rate * most, limit, rate * most - limit, Type(0));
    Type allowed = (limit + over / sqrt(1 + over * over / (room * room))) / (limit + over);
    if (y <= last) cost += 1000 * log(allowed) * log(allowed);
    vector<Type> taken = n * kept * (rate * allowed);
    caught(y) = taken.sum();
    biomass(y) = available - (taken * kept_weight).sum() / 2;
    n = (n - taken) * half_year;
    vector<Type> grown = 0 * n;
    for (int to = 0; to < classes; to++) {
      for (int from = 0; from <= to; from++) {
        if (male_growth(to, from) > 0) grown(to) += male_growth(to, from) * n(from);
        if (female_growth(to, from) > 0) grown(classes + to) += female_growth(to, from) * n(classes + from);
      }
    }
    n = grown;
    Type recruits = exp(log_mean + deviations(y)) / 2;
    n(0) += recruits;
    n(classes) += recruits;
  }

  vector<Type> residuals(cpue.size());
  for (int i = 0; i < cpue.size(); i++) {
    residuals(i) = log(cpue(i) / biomass(index_year(i)));
    cost -= dnorm(log(numbers(i)), log(settings(2) * caught(index_year(i))), settings(1), true);
  }
  cost -= dnorm(residuals, residuals.mean(), settings(0), true).sum();
  for (int i = 0; i < sample_year.size(); i++) {
    const int first = classes * sample_sex(i);
    vector<Type> seen = before_fishing.col(sample_year(i)).segment(first, classes);
    seen *= (sample_of_catch(i) ? kept : selectivity).segment(first, classes);
    Type total = seen.sum();
    for (int j = 0; j < classes; j++) {
      if (proportions(i, j) > 0)
        cost += sample_size(i) * proportions(i, j) * log((proportions(i, j) + 1e-10) / (seen(j) / total + 1e-10));
    }
  }

  vector<Type> ratios(3);
  ratios << biomass(last) / biomass(reference), biomass(last + 5) / biomass(reference),
      egg_production(last + 5) / egg_production(reference);
  ADREPORT(ratios);
  return cost;
}

# Ten published reliability problems, from TNO's black-box reliability challenge as given by otbenchmark 0.2.1.
RP8:
  variables:
    x1: {lognormal: {mean: 120, std: 12}}
    x2: {lognormal: {mean: 120, std: 12}}
    x3: {lognormal: {mean: 120, std: 12}}
    x4: {lognormal: {mean: 120, std: 12}}
    x5: {lognormal: {mean: 50, std: 10}}
    x6: {lognormal: {mean: 40, std: 8}}
  requirement: x1 + 2*x2 + 2*x3 + x4 - 5*x5 - 5*x6 >= 0
  failure_probability: 0.0007898
RP14:
  variables:
    x1: {uniform: {lower: 70, upper: 80}}
    x2: {normal: {mean: 39, std: 0.1}}
    x3: {gumbel: {mean: 1500, std: 350}}
    x4: {normal: {mean: 400, std: 0.1}}
    x5: {normal: {mean: 250000, std: 35000}}
  requirement: x1 - 32/(pi*x2**3)*sqrt(x3**2*x4**2/16 + x5**2) >= 0
  failure_probability: 0.0007728
RP22:
  variables:
    x1: {normal: {mean: 0, std: 1}}
    x2: {normal: {mean: 0, std: 1}}
  requirement: 2.5 - (x1 + x2)/sqrt(2) + 0.1*(x1 - x2)**2 >= 0
  failure_probability: 0.004207
RP28:
  variables:
    x1: {normal: {mean: 78064, std: 11710}}
    x2: {normal: {mean: 0.0104, std: 0.00156}}
  requirement: x1*x2 - 146.14 >= 0
  failure_probability: 1.453e-07
RP33:
  variables:
    x1: {normal: {mean: 0, std: 1}}
    x2: {normal: {mean: 0, std: 1}}
    x3: {normal: {mean: 0, std: 1}}
  requirement: min(-x1 - x2 - x3 + 3*sqrt(3), -x3 + 3) >= 0
  failure_probability: 0.00257
RP53:
  variables:
    x1: {normal: {mean: 1.5, std: 1}}
    x2: {normal: {mean: 2.5, std: 1}}
  requirement: sin(5*x1/2) + 2 - (x1**2 + 4)*(x2 - 1)/20 >= 0
  failure_probability: 0.0313
RP55:
  variables:
    x1: {uniform: {lower: -1, upper: 1}}
    x2: {uniform: {lower: -1, upper: 1}}
  requirement: min(0.2 + 0.6*(x1 - x2)**4 - (x1 - x2)/sqrt(2), 0.2 + 0.6*(x1 - x2)**4 + (x1 - x2)/sqrt(2), (x1 - x2) + 5/sqrt(2) - 2.2, (x2 - x1) + 5/sqrt(2) - 2.2) >= 0
  failure_probability: 0.56
RP75:
  variables:
    x1: {normal: {mean: 0, std: 1}}
    x2: {normal: {mean: 0, std: 1}}
  requirement: 3 - x1*x2 >= 0
  failure_probability: 0.009819
RP107:
  variables:
    x1: {normal: {mean: 0, std: 1}}
    x2: {normal: {mean: 0, std: 1}}
    x3: {normal: {mean: 0, std: 1}}
    x4: {normal: {mean: 0, std: 1}}
    x5: {normal: {mean: 0, std: 1}}
    x6: {normal: {mean: 0, std: 1}}
    x7: {normal: {mean: 0, std: 1}}
    x8: {normal: {mean: 0, std: 1}}
    x9: {normal: {mean: 0, std: 1}}
    x10: {normal: {mean: 0, std: 1}}
  requirement: 5*sqrt(10) - (x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + x9 + x10) >= 0
  failure_probability: 2.867e-07
four_branch:
  variables:
    x1: {normal: {mean: 0, std: 1}}
    x2: {normal: {mean: 0, std: 1}}
  requirement: min(3 + 0.1*(x1 - x2)**2 - (x1 + x2)/sqrt(2), 3 + 0.1*(x1 - x2)**2 + (x1 + x2)/sqrt(2), x1 - x2 + 7/sqrt(2), x2 - x1 + 7/sqrt(2)) >= 0
  failure_probability: 0.002223

"""Real data: tune a penalty for each of 30 features of a tumour classifier, by five-fold cross-validation.

The data are the Wisconsin diagnostic breast cancer set of Wolberg, Street and Mangasarian (UCI Machine
Learning Repository, CC BY 4.0), which comes with scikit-learn.
"""

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression

import fbactr as fb

features, is_benign = load_breast_cancer(return_X_y=True)
features = (features - features.mean(axis=0)) / features.std(axis=0)
signs, folds = 2 * is_benign - 1, np.arange(len(features)) % 5


def loss(rows, weights):
    return np.sum(np.logaddexp(0, -signs[rows] * (features[rows] @ weights)))


# Each fold is a follower, which fits its own weights to the other four.
log_penalty = fb.Variable(30, name="log_penalty", bounds=(-3, 6))
fits, validation = [], 0
for fold in range(5):
    weights = fb.Variable(30, name=f"weights{fold}")
    fits.append(
        fb.Level(weights, minimize=loss(folds != fold, weights) + np.exp(log_penalty) @ weights**2 / 2)
    )
    validation += loss(folds == fold, weights) / len(features)
problem = fb.Problem(fb.Level(log_penalty, minimize=validation), fits)

result = fb.solve(problem)
usual = fb.reply(problem, {log_penalty: 0})  # scikit-learn's default, C = 1
print(f"cross-validated loss {result.fun:.4f}, against {usual.fun:.4f} with every penalty at 1")
print("from there, the steepest gain is in feature", abs(usual.derivative(validation, log_penalty)).argmax())

# As a check, scikit-learn fits the last fold. Dividing a feature by s multiplies its penalty by s².
scales, rows = np.exp(result[log_penalty] / 2), folds != 4
check = LogisticRegression(fit_intercept=False, solver="newton-cholesky", tol=1e-10)
check.fit(features[rows] / scales, is_benign[rows])
assert result.certificate.proved
assert result.fun < usual.fun
np.testing.assert_allclose(result[weights], check.coef_[0] / scales, atol=1e-5)

from lattice_mpi.workflows.production.symptoms import Symptoms


def test_fallbacks_are_reported_with_their_cost_ever_more_seldom():
    symptoms, said = Symptoms(), {}
    for number in range(1, 301):
        falls_back = number % 2 == 0
        row = {"accepted": 1, "mvm": 1000, "solver_fallbacks": 3 * falls_back}
        for warning in symptoms.warnings(row | {"mvm_abandoned": 400 * falls_back}):
            said[number] = warning
    assert list(said) == [2, 20, 200]
    assert "in 10 of this job's 20 trajectories" in said[20]
    assert "4000 MVMs, 20.0% of all" in said[20]

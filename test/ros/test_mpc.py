from support import need, rms


def test_the_controller_flies_on_one_solver_while_the_model_is_learned(rig):
    need("casadi"), need("mujoco")
    misses, learned = rig.listen("miss"), rig.listen("rgpssm/learned")
    estimator = rig.start("estimator_node", {"preset": "drone"})
    controller, flight = rig.start("drone_mpc"), rig.start("drone_sim", {"duration": 6})
    rig.wait(lambda: flight.poll() is not None, 90.0)
    errors = [message.position[0] for message in misses]
    assert len(errors) == 120 and rms(errors[:60]) < 0.03 and rms(errors[-20:]) < 0.08
    assert rms([message.position[0] for message in learned[-40:]]) > 0.3  # the drag
    assert rig.log(controller).count("built the solver") == 1
    assert "missing_control" not in rig.log(estimator)

from tasks.store.workspace import Workspace, is_held


def test_a_lock_is_seen_while_it_is_held_and_looking_does_not_take_it(tmp_path):
    workspace = Workspace.create(tmp_path)
    for _ in range(2):
        assert not is_held(workspace, "run")
        with workspace.lock("run").acquire(timeout=0):
            assert is_held(workspace, "run")

"""Train the controller of balance.toml with PyTorch, and write it to balance.onnx in the current folder."""

import onnx
import torch

TORQUE = 4.0  # N·m, the motor's limit
PERIOD = 0.05  # s
LENGTH = 0.5  # m


def cost_of(policy: torch.nn.Module, runs: int = 256, samples: int = 40) -> torch.Tensor:
    """Simulate pendulums with random masses and starts, and return a quadratic cost."""
    angle = 0.6 * (2 * torch.rand(runs) - 1)
    rate = 1.5 * (2 * torch.rand(runs) - 1)
    mass = 0.8 + 0.4 * torch.rand(runs)
    cost = torch.zeros(runs)
    for _ in range(samples):
        torque = TORQUE * policy(torch.stack([angle, rate], 1))[:, 0]
        for _ in range(2):
            rate = rate + PERIOD / 2 * (9.81 / LENGTH * torch.sin(angle) - 0.1 * rate + torque / (mass * LENGTH**2))
            angle = angle + PERIOD / 2 * rate
        cost = cost + (angle**2 + 0.05 * rate**2 + 0.02 * torque**2).clamp(max=2)
    return cost.mean()


torch.manual_seed(1)
nn = torch.nn
policy = nn.Sequential(nn.Linear(2, 16), nn.ReLU(), nn.Linear(16, 16), nn.ReLU(), nn.Linear(16, 1), nn.Tanh())
optimizer = torch.optim.Adam(policy.parameters(), lr=0.01)
for _ in range(600):
    optimizer.zero_grad()
    cost_of(policy).backward()
    torch.nn.utils.clip_grad_norm_(policy.parameters(), 1.0)
    optimizer.step()

torch.onnx.export(policy.eval(), (torch.zeros(1, 2),), "balance.onnx", external_data=False)
exported = onnx.load("balance.onnx")
for part in (exported.graph, *exported.graph.node):  # the exporter's notes name the paths of this file and of torch
    del part.metadata_props[:]
onnx.save(exported, "balance.onnx")

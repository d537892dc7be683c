"""A check of learning that an untrained network fails."""

import copy

import torch

from aoi_agents import evaluate


def untrained(agent, randomly):
    """The agent with the weights that training starts from, or with random ones."""
    twin = copy.deepcopy(agent)
    torch.manual_seed(0)
    inputs = [agent._read.inputs.count] if agent.access == "scheduled" else []
    twin.actor = type(agent.actor)(agent.parameters["width"], *inputs)
    for weights in twin.actor.parameters() if randomly else ():
        torch.nn.init.normal_(weights, std=0.3)
    return twin


def assert_learned(agent, rival, percent, slots, **run):
    """It is within ``percent`` of the rival, which it would not be without its training."""
    theirs = evaluate(rival, agent.scenario, slots, **run)
    agents = (agent, untrained(agent, randomly=False), untrained(agent, randomly=True))
    trained, *others = (
        evaluate(each, slots=slots, **run).percent_above(theirs).mean for each in agents
    )
    assert trained <= percent < min(others)

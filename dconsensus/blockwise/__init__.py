"""What the algorithms share over blocks: the plan, the state of a partition, contingency tables and regrouping."""

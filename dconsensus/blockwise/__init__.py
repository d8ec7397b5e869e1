"""What the algorithms share over blocks: the plan, the state of a partition, count tables and regrouping."""

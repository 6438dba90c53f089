"""Integration, estimation and fast simulation for the select-and-test design."""

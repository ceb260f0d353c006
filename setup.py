"""Finds the packages. setup.cfg cannot do that and add configs/, which is installed as jaxeeg.configs."""

from setuptools import find_packages, setup

setup(packages=[*find_packages(include=["jaxeeg*"]), "jaxeeg.configs"])

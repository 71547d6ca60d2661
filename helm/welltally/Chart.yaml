apiVersion: v2
name: welltally
description: An open streaming flow computer for oil and gas
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
annotations:
  artifacthub.io/license: Apache-2.0

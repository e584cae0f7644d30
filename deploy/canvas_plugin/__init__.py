"""The part of canvas-bridge that runs inside Canvas.

Canvas's sandbox allows few imports. Those within the package are relative, because Canvas
Platform wants it renamed for each organization.
"""

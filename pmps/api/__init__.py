"""The functions that users call. They check the request, and put the layers together."""

"""The API's description. Replies are not validated against it when served; the tests hold the two together."""

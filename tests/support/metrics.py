"""Reading `/metrics` as Prometheus does."""

from prometheus_client.parser import text_string_to_metric_families


class Scrape:
    def __init__(self, text):
        self.text = text
        self.families = list(text_string_to_metric_families(text))
        self.samples = [sample for family in self.families for sample in family.samples]

    def values(self, name, **labels):
        return [
            sample.value
            for sample in self.samples
            if sample.name == f"bridge_{name}" and labels.items() <= sample.labels.items()
        ]

    def total(self, name, **labels):
        return sum(self.values(name, **labels))

    def growth(self, earlier, name):
        """By the label values, in the labels' alphabetical order. Counters outlive a test."""
        grown = {
            tuple(value for _, value in sorted(s.labels.items())): s.value
            - earlier.total(name, **s.labels)
            for s in self.samples
            if s.name == f"bridge_{name}"
        }
        return {labels: amount for labels, amount in grown.items() if amount}


async def scrape(bridge):
    response = await bridge.get("/metrics", "service")
    assert response.status_code == 200, response.text
    return Scrape(response.text)

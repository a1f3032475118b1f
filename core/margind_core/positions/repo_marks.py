"""At the close: each repo's rate mark, the interest on what was paid before, and the reversal of the marks at maturity."""

from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.postings import enter_cash
from margind_core.journal.items import OpenRepo
from margind_core.money import Cents, cents, dollars, exact
from margind_core.pricing.bonds import YEAR_DAYS
from margind_core.risk.curves import corra, rate_at
from margind_core.risk.market import Market


def interest_to_come(market: Market, repo: OpenRepo) -> Cents:
    """To the lender. It is in the closing leg, and the rate mark has what it is worth beyond the market's rate."""
    return cents(dollars(repo.lent_cents) * exact(repo.rate) * repo.days_left(market.today) / YEAR_DAYS)


def rate_mark(market: Market, repo: OpenRepo) -> Cents:
    """All that the member should have paid by now. The lender pays when rates have risen."""
    days = repo.days_left(market.today)
    return cents(dollars(repo.lent_cents) * (exact(rate_at(market, "ois", days)) - exact(repo.rate)) * days / YEAR_DAYS)


def mark_repos(market: Market, outbox: Outbox, member: MemberBooks) -> None:
    for repo in member.ledger.repos:
        bond = market.catalog.listings[repo.instrument]
        interest = -cents(dollars(repo.mark_cents) * exact(repo.corra) * (market.today - repo.marked).days / YEAR_DAYS)
        if repo.end <= market.today:
            is_kept = market.rules.fixed_income.keep_repo_interest
            paid_cents = repo.mark_cents + (0 if is_kept else repo.interest_cents)
            enter_cash(outbox, member, "repo_interest", repo.account, interest * is_kept, repo.id, bond)
            enter_cash(outbox, member, "repo_reversal", repo.account, -paid_cents, repo.id, bond)
            continue
        mark = rate_mark(market, repo)
        enter_cash(outbox, member, "repo_mark", repo.account, mark - repo.mark_cents, repo.id, bond)
        enter_cash(outbox, member, "repo_interest", repo.account, interest, repo.id, bond)
        repo.mark_cents, repo.marked, repo.corra = mark, market.today, corra(market)
        repo.interest_cents += interest
    member.ledger.repos = [repo for repo in member.ledger.repos if repo.end > market.today]
    member.items_changed()

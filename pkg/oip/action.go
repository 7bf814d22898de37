package oip

// RegulatoryPayload is Missive's form of the specification's type of that name.
type RegulatoryPayload struct {
	ActionType    Action         `json:"actionType"`
	TargetAssetID string         `json:"targetAssetId" oip:"id"`
	Authority     AuthorityClaim `json:"authority"`
	Reason        string         `json:"reason,omitzero"`
	// Restrictions are the conditions under which RESTRICT lets tokens move.
	Restrictions *Restrictions `json:"restrictions,omitzero"`
	// AppealPeriodSeconds lengthens the chain's wait between SEIZE and CONFISCATE.
	AppealPeriodSeconds int64 `json:"appealPeriodSeconds,omitzero" oip:"positive"`
	// Destination is the account that receives what CONFISCATE or LIQUIDATE takes.
	Destination string `json:"destination,omitzero" oip:"id"`
	// Cancels makes the message withdraw the action with this messageId, which
	// is scheduled or still undecided, in place of starting one.
	Cancels string `json:"cancels,omitzero" oip:"uuid"`
}

// AuthorityClaim names the authority that acts.
type AuthorityClaim struct {
	AuthorityID string `json:"authorityId" oip:"id"`
	LegalBasis  string `json:"legalBasis,omitzero"`
}

// Restrictions are the conditions that each send of a restricted token must meet.
type Restrictions struct {
	MaxAmount         string   `json:"maxAmount,omitzero" oip:"amount"`
	AllowedRecipients []string `json:"allowedRecipients,omitzero" oip:"id"`
}

func (p *RegulatoryPayload) check(path string) error {
	terminal := p.ActionType == Confiscate || p.ActionType == Liquidate
	switch {
	case p.ActionType != Restrict && p.Restrictions != nil:
		return malformed(path+".restrictions", "is only for RESTRICT")
	case p.ActionType != Seize && p.AppealPeriodSeconds != 0:
		return malformed(path+".appealPeriodSeconds", "is only for SEIZE")
	case !terminal && p.Destination != "":
		return malformed(path+".destination", "is only for CONFISCATE and LIQUIDATE")
	case p.Cancels != "":
		return nil
	case terminal && p.Destination == "":
		return malformed(path+".destination", "is required for %s", p.ActionType)
	case p.ActionType == Restrict && (p.Restrictions == nil ||
		p.Restrictions.MaxAmount == "" && len(p.Restrictions.AllowedRecipients) == 0):
		return malformed(path+".restrictions", "must give maxAmount or allowedRecipients for RESTRICT")
	}
	return nil
}

// The two moves of the transition table that locks make. A message cannot name them.
const (
	Reserve Action = "RESERVE"
	Release Action = "RELEASE"
)

// Apply is the transition table. It returns the status after an action, or the
// reason that the action is not allowed.
//
// A reserved asset takes every regulatory action that an available one takes,
// so that holding a lock is no shelter from an authority.
func (s LockStatus) Apply(action Action) (LockStatus, error) {
	free := s.Primary == Available || s.Primary == Reserved
	switch {
	case s.Primary == Terminated:
	case action == Reserve && s.Primary == Available:
		return LockStatus{Primary: Reserved}, nil
	case action == Release && s.Primary == Reserved:
		return LockStatus{Primary: Available}, nil
	case action == Freeze && (free || s.Secondary == Conditional):
		return LockStatus{Restricted, Frozen}, nil
	case action == Restrict && free:
		return LockStatus{Restricted, Conditional}, nil
	case action == Liquidate && free:
		return LockStatus{Terminated, Liquidated}, nil
	case action == Seize && s.Secondary == Frozen:
		return LockStatus{Primary: Seized}, nil
	case action == Seize && s.Primary != Seized:
		return s, ErrFreezeRequiredBeforeSeize.Errorf("", "the asset is %s", s)
	case action == Confiscate && s.Primary == Seized:
		return LockStatus{Terminated, Confiscated}, nil
	case action == Confiscate:
		return s, ErrSeizeRequired.Errorf("", "the asset is %s", s)
	case action == Recover && !free:
		return LockStatus{Primary: Available}, nil
	}
	return s, ErrInvalidStateTransition.Errorf("", "%s is not allowed while the asset is %s", action, s)
}

// String returns the status as in "RESTRICTED (FROZEN)".
func (s LockStatus) String() string {
	if s.Secondary == "" {
		return string(s.Primary)
	}
	return string(s.Primary) + " (" + string(s.Secondary) + ")"
}

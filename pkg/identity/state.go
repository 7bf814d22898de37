package identity

import (
	"fmt"
	"slices"
)

// Member is a current member of an inbox.
type Member struct {
	Identifier
	// AddedBy is zero for the inbox's creator.
	AddedBy Identifier
	// ChainID is the EVM chain of a smart contract wallet, and 0 for any other member.
	ChainID uint64
}

// State is the result of an inbox's log, less the signatures that it has used.
// The zero State is an inbox that does not exist.
type State struct {
	InboxID  string
	Recovery Identifier
	// Members are in order of admission.
	Members []Member
}

// Has reports whether id is a member.
func (s State) Has(id Identifier) bool {
	return slices.ContainsFunc(s.Members, func(m Member) bool { return m.Identifier == id })
}

// Verified is an update whose signatures are valid. Whether the signers may do
// what they signed depends on the inbox.
type Verified struct {
	inboxID string
	steps   []step
	claims  []ContractSignature
}

type step struct {
	Action
	by, newcomer signer
}

// Verify checks the update's signatures, and refuses those of smart contract wallets.
func (u *Update) Verify() (*Verified, error) { return u.verify(false) }

// VerifyVouched is Verify, but takes every well-formed signature of a smart contract wallet
// for valid. Anybody can make one for any address: the caller must know that they are true.
func (u *Update) VerifyVouched() (*Verified, error) { return u.verify(true) }

// Vouched reports whether a signature was taken on trust.
func (v *Verified) Vouched() bool { return len(v.claims) > 0 }

func (u *Update) verify(vouched bool) (*Verified, error) {
	signed := newSignedText(u.Text(), vouched)
	verified := &Verified{inboxID: u.InboxID}
	for i, action := range u.Actions {
		next := step{Action: action}
		var err error
		if next.by, err = signed.verify(action.authority); err == nil && action.Verb == Add {
			next.newcomer, err = signed.verify(action.consent)
		}
		if err != nil {
			return nil, fmt.Errorf("action %d: %w", i, err)
		}
		verified.steps = append(verified.steps, next)
	}
	verified.claims = signed.claims
	return verified, nil
}

// Signatures lists the update's distinct signatures. The caller must refuse
// the update with ErrReplay if an earlier one in the inbox used any of them.
func (v *Verified) Signatures() []SignatureID {
	var ids []SignatureID
	note := func(s signer) {
		if s.Kind != "" && !slices.Contains(ids, s.id) {
			ids = append(ids, s.id)
		}
	}
	for _, step := range v.steps {
		note(step.by)
		note(step.newcomer)
	}
	for _, claim := range v.claims {
		if id := claim.textID(); !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids
}

// Apply returns the state after the update, and leaves its argument as it was.
// It does not look for replays: see Signatures, or use Log.
func (v *Verified) Apply(state State) (State, error) {
	state.Members = slices.Clone(state.Members)
	for i, step := range v.steps {
		if err := state.apply(step); err != nil {
			return State{}, fmt.Errorf("action %d: %w", i, err)
		}
	}
	if state.InboxID != v.inboxID {
		return State{}, fmt.Errorf("%w: the update names %s, but applies to %s", ErrWrongInbox, v.inboxID, state.InboxID)
	}
	return state, nil
}

func (s *State) apply(step step) error {
	switch {
	case step.Verb == Create:
		return s.create(step)
	case s.InboxID == "":
		return ErrNotCreated
	}
	if err := s.checkChain(step.by); err != nil {
		return err
	}
	switch {
	case step.Verb == Add:
		return s.add(step)
	case step.by.Identifier != s.Recovery:
		return fmt.Errorf("%w: %s is not the recovery identifier", ErrNotAllowed, step.by)
	case step.by.legacy:
		return fmt.Errorf("%w: a legacy key cannot act for the recovery identifier", ErrNotAllowed)
	case step.Verb == Revoke:
		s.Members = slices.DeleteFunc(s.Members, func(m Member) bool {
			return m.Identifier == step.Subject || m.Kind == Installation && m.AddedBy == step.Subject
		})
	default:
		s.Recovery = step.Subject
	}
	return nil
}

func (s *State) create(step step) error {
	switch {
	case s.InboxID != "":
		return ErrExists
	case step.by.Identifier != step.Subject:
		return fmt.Errorf("%w: the creator %s did not sign", ErrSignature, step.Subject)
	case step.by.legacy && step.nonce != 0:
		return fmt.Errorf("%w: a legacy key can only create the inbox of nonce 0", ErrNotAllowed)
	}
	*s = State{InboxID: step.Subject.InboxID(step.nonce), Recovery: step.Subject, Members: []Member{{Identifier: step.Subject, ChainID: step.by.chainID}}}
	return nil
}

func (s *State) add(step step) error {
	by, member := step.by, s.Has(step.by.Identifier)
	switch {
	case step.newcomer.Identifier != step.Subject:
		return fmt.Errorf("%w: the new member %s did not sign", ErrSignature, step.Subject)
	case by.Identifier == step.Subject:
		return fmt.Errorf("%w: %s cannot add itself", ErrNotAllowed, by)
	case !member && by.Identifier != s.Recovery:
		return fmt.Errorf("%w: %s is neither a member nor the recovery identifier", ErrNotAllowed, by)
	case !member && by.legacy:
		return fmt.Errorf("%w: a legacy key cannot act for the recovery identifier", ErrNotAllowed)
	case by.Kind == Installation && step.Subject.Kind == Installation:
		return fmt.Errorf("%w: an installation cannot add an installation", ErrNotAllowed)
	case (by.legacy || step.newcomer.legacy) && by.Kind != Installation && s.InboxID != by.InboxID(0):
		return fmt.Errorf("%w: a legacy key can only sign in the inbox that %s creates with nonce 0", ErrNotAllowed, by)
	}
	s.Members = slices.DeleteFunc(s.Members, func(m Member) bool { return m.Identifier == step.Subject })
	s.Members = append(s.Members, Member{Identifier: step.Subject, AddedBy: by.Identifier, ChainID: step.newcomer.chainID})
	return nil
}

// Log replays one inbox's updates in memory. The zero Log is empty and ready.
type Log struct {
	state State
	used  map[SignatureID]bool
}

// State returns the inbox after the updates appended so far.
func (l *Log) State() State { return l.state }

// Append applies the next update, or returns why not and changes nothing.
func (l *Log) Append(update *Update) error { return l.append(update, false) }

// AppendVouched is Append for an update that the chain is known to have ordered. See VerifyVouched.
func (l *Log) AppendVouched(update *Update) error { return l.append(update, true) }

func (l *Log) append(update *Update, vouched bool) error {
	verified, err := update.verify(vouched)
	if err != nil {
		return err
	}
	signatures := verified.Signatures()
	if slices.ContainsFunc(signatures, func(id SignatureID) bool { return l.used[id] }) {
		return ErrReplay
	}
	next, err := verified.Apply(l.state)
	if err != nil {
		return err
	}
	if l.used == nil {
		l.used = map[SignatureID]bool{}
	}
	for _, id := range signatures {
		l.used[id] = true
	}
	l.state = next
	return nil
}

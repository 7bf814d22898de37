package types

import (
	"cmp"
	"fmt"

	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
)

// DefaultGenesis registers the three libraries and chooses none of them, so no
// packet moves until the authority or an app says how.
func DefaultGenesis() *GenesisState {
	return &GenesisState{Libraries: []Library{
		{Name: LibraryBlocked, Kind: KindBlocked, Side: SideBoth},
		{Name: LibraryULN, Kind: KindULN, Side: SideBoth},
		{Name: LibraryProof, Kind: KindProof, Side: SideBoth},
	}}
}

// ValidateEnforcedOptions checks the options that an app puts before every caller's. They may be empty.
func ValidateEnforcedOptions(enforced []byte) error {
	if len(enforced) == 0 {
		return nil
	}
	if len(enforced) > MaxOptionsSize {
		return ErrLimit.Wrapf("%d bytes of options, the limit is %d", len(enforced), MaxOptionsSize)
	}
	return Registered(options.CheckCombinable(enforced))
}

// Validate checks that every record is well formed, appears once, and refers only to what exists.
func (g *GenesisState) Validate() error {
	libraries := map[string]Library{}
	for _, library := range g.Libraries {
		libraries[library.Name] = library
	}
	c := genesisCheck{GenesisState: g, libraries: libraries, seen: map[string]bool{}}
	if len(g.Libraries) == 0 || g.Libraries[0] != DefaultGenesis().Libraries[0] {
		return ErrInvalidRequest.Wrap("the first library must be the blocked one")
	}
	if len(g.Libraries) > MaxLibraries || len(g.Remotes) > MaxRemotes {
		return ErrLimit.Wrapf("at most %d libraries and %d remotes", MaxLibraries, MaxRemotes)
	}
	return cmp.Or(g.Params.Validate(), c.registry(), c.channels(), c.accounts(), c.workers(), c.expiry(), c.orders())
}

type genesisCheck struct {
	*GenesisState
	libraries map[string]Library
	seen      map[string]bool
}

// each returns the first failure among records, saying which record it is.
func each[T any](field string, records []T, check func(T) error) error {
	for i, record := range records {
		if err := check(record); err != nil {
			return fmt.Errorf("%s[%d]: %w", field, i, err)
		}
	}
	return nil
}

func seenID(what string, key ...any) string { return fmt.Sprintln(what, key) }

// once fails the second time that it is given the same arguments.
func (c genesisCheck) once(what string, key ...any) error {
	id := seenID(what, key...)
	if c.seen[id] {
		return ErrInvalidRequest.Wrapf("repeats an earlier %s", what)
	}
	c.seen[id] = true
	return nil
}

// bech32 requires the one spelling that the store keeps, so that equal addresses are equal strings.
func bech32(addresses ...string) error {
	for _, s := range addresses {
		address, err := ParseAddress(s)
		if err != nil {
			return err
		}
		if want := FormatAddress(address); s != want {
			return ErrInvalidAddress.Wrapf("write %s as %s", s, want)
		}
	}
	return nil
}

func optionalBech32(s string) error {
	if s == "" {
		return nil
	}
	if address, _ := ParseAddress(s); s == FormatAddress(address) && address.IsZero() {
		return ErrInvalidAddress.Wrap("leave the zero address empty")
	}
	return bech32(s)
}

func (c genesisCheck) library(name string, side Side) error {
	library, found := c.libraries[name]
	if !found {
		return ErrUnknownLibrary.Wrap(name)
	}
	return library.CheckSide(side)
}

func (c genesisCheck) optionalLibrary(name string, side Side) error {
	if name == "" {
		return nil
	}
	return c.library(name, side)
}

func (c genesisCheck) registry() error {
	return cmp.Or(
		each("libraries", c.Libraries, func(l Library) error { return cmp.Or(l.Validate(), c.once("library", l.Name)) }),
		each("remotes", c.Remotes, func(r Remote) error {
			return cmp.Or(r.Validate(), c.once("endpoint id", r.Eid), c.once("chain id", r.ChainId))
		}),
		each("choices", c.Choices, func(choice LibraryChoice) error {
			return cmp.Or(optionalBech32(choice.App), ValidateEID(choice.Eid), c.once("choice", choice.App, choice.Eid),
				c.optionalLibrary(choice.SendLibrary, SideSend), c.optionalLibrary(choice.ReceiveLibrary, SideReceive),
				c.optionalLibrary(choice.GraceLibrary, SideReceive))
		}),
		each("configs", c.Configs, func(config LibraryConfig) error {
			_, err := config.Normalize(c.libraries[config.Library])
			return cmp.Or(c.library(config.Library, config.Side), optionalBech32(config.App), err,
				c.once("config", config.Library, config.Side, config.App, config.Eid))
		}),
	)
}

// local checks an endpoint id that must be this chain's.
func (c genesisCheck) local(eid uint32) error {
	if eid != c.Eid || eid == 0 {
		return ErrInvalidEID.Wrapf("the record is of endpoint %d and the genesis of %d", eid, c.Eid)
	}
	return nil
}

func (c genesisCheck) channels() error {
	lastNonce := map[packet.Path]uint64{}
	return cmp.Or(
		each("outbound", c.Outbound, func(o Outbound) error {
			path, _ := o.Path.Parse()
			lastNonce[path] = o.Nonce
			if o.Nonce == 0 || o.Revision == 0 {
				return ErrInvalidNonce.Wrap("nonces and revisions start at 1")
			}
			return cmp.Or(bech32(o.Path.Sender, o.Path.Receiver), c.local(path.SrcEID), c.once("outbound path", path), c.once("revision", o.Revision))
		}),
		each("sent", c.Sent, func(s SentPacket) error {
			p, err := DecodePacket(s.Packet)
			switch {
			case err != nil:
				return err
			case p.GUID != p.Header.GUID():
				return ErrInvalidHash.Wrapf("GUID %s is not that of the header", p.GUID)
			case p.Header.Nonce == 0 || p.Header.Nonce > lastNonce[p.Header.Path]:
				return ErrInvalidNonce.Wrapf("its path has not reached nonce %d", p.Header.Nonce)
			}
			return cmp.Or(c.library(s.Library, SideSend), bech32(s.Executor), bech32(s.Dvns...), c.once("packet", p.GUID))
		}),
		each("inbound", c.Inbound, func(in Inbound) error {
			path, err := in.Path.Parse()
			return cmp.Or(err, c.local(path.DstEID), c.once("inbound path", path), checkSlots(in.Slots))
		}),
		each("composes", c.Composes, c.compose),
	)
}

func checkSlots(slots []Slot) error {
	var previous uint64
	return each("slots", slots, func(slot Slot) error {
		hash, err := ParseHash(slot.PayloadHash)
		switch {
		case err != nil:
			return err
		case hash == packet.EmptyHash():
			return ErrInvalidPayloadHash
		case slot.Nonce <= previous:
			return ErrInvalidNonce.Wrap("slots must ascend from 1")
		}
		previous = slot.Nonce
		return nil
	})
}

func (c genesisCheck) compose(compose Compose) error {
	id, err := ParseComposeID(compose.From, compose.To, compose.Guid, compose.Index)
	if err := cmp.Or(err, c.once("compose", id), CheckMessageSize(len(compose.Message), MaxMessageSize)); err != nil || compose.Sequence == 0 {
		return err
	}
	if compose.Sequence > c.LastComposeSequence {
		return ErrInvalidRequest.Wrapf("sequence %d is above last_compose_sequence", compose.Sequence)
	}
	return c.once("compose sequence", compose.Sequence)
}

func (c genesisCheck) accounts() error {
	lastID := map[string]uint64{}
	return cmp.Or(
		each("delegates", c.Delegates, func(d Delegate) error {
			return cmp.Or(bech32(d.App, d.Delegate), c.once("delegate", d.App))
		}),
		each("peers", c.Peers, func(p Peer) error {
			return cmp.Or(bech32(p.App), optionalBech32(p.Peer), ValidateEID(p.Eid), ValidateEnforcedOptions(p.EnforcedOptions), c.once("peer", p.App, p.Eid))
		}),
		each("inbox_counters", c.InboxCounters, func(counter InboxCounter) error {
			lastID[counter.App] = counter.LastId
			return cmp.Or(bech32(counter.App), c.once("counter", counter.App))
		}),
		each("inbox", c.Inbox, func(m InboxMessage) error {
			if m.Id == 0 || m.Id > lastID[m.App] {
				return ErrInvalidRequest.Wrapf("the counter of %s has not reached id %d", m.App, m.Id)
			}
			return cmp.Or(bech32(m.Sender), m.Value.Validate(), c.once("message", m.App, m.Id))
		}),
	)
}

func (c genesisCheck) workers() error {
	return cmp.Or(
		each("attestations", c.Attestations, func(a Attestation) error {
			header, headerErr := ParseHash(a.HeaderHash)
			payload, payloadErr := ParseHash(a.PayloadHash)
			return cmp.Or(c.library(a.Library, SideReceive), bech32(a.Dvn), headerErr, payloadErr, c.once("attestation", a.Library, header, a.Dvn, payload))
		}),
		each("prices", c.Prices, func(p WorkerPrice) error {
			return cmp.Or(bech32(p.Worker), ValidateEID(p.DstEid), p.Price.Validate(), c.once("price", p.Worker, p.DstEid))
		}),
		each("earnings", c.Earnings, func(e Earnings) error {
			return cmp.Or(bech32(e.Worker), e.Amount.Validate(), c.once("worker", e.Worker))
		}),
		each("keys", c.Keys, func(k WorkerKey) error {
			return cmp.Or(bech32(k.Worker), bech32(k.Key), bech32(cmp.Or(k.Next, k.Key)), c.once("key", k.Worker))
		}),
		each("multisigs", c.Multisigs, func(m Multisig) error {
			_, err := m.Normalize()
			return cmp.Or(err, bech32(m.Address), c.once("multisig", m.Address))
		}),
		each("used_instructions", c.UsedInstructions, func(u UsedInstruction) error {
			_, err := ParseHash(u.Hash)
			return cmp.Or(bech32(u.Dvn), err)
		}),
	)
}

// expiry runs after channels, which notes the sent packets.
func (c genesisCheck) expiry() error {
	return cmp.Or(
		each("expiry.packets", c.Expiry.Packets, func(r PacketReview) error {
			header, err := DecodeHeader(r.Header)
			if err == nil && !c.seen[seenID("packet", header.GUID())] {
				return ErrInvalidRequest.Wrapf("packet %s is not in sent", header.GUID())
			}
			return cmp.Or(err, c.once("packet review", header))
		}),
		each("expiry.attestations", c.Expiry.Attestations, func(r AttestationReview) error {
			header, err := DecodeHeader(r.Header)
			return cmp.Or(err, c.local(header.DstEID), c.library(r.Library, SideReceive))
		}),
		each("expiry.instructions", c.Expiry.Instructions, func(r InstructionReview) error {
			_, err := ParseHash(r.Hash)
			return cmp.Or(bech32(r.Dvn), err)
		}),
		each("expiry.unsettled", c.Expiry.Unsettled, func(u Unsettled) error {
			if u.Count == 0 {
				return ErrInvalidRequest.Wrap("leave out a count of zero")
			}
			return c.once("count", u.ChainId)
		}),
	)
}

package networks

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/ethereum/go-ethereum/crypto"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/networks/internal/genesis"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/services/executor"
	"github.com/missive-zone/missive/services/verifier"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

const (
	// Executor is the name of the executor's process and account.
	Executor = "executor"

	maxDVNs = 8

	// The multisig DVN has three members, two of whom must sign.
	multisigName    = "committee"
	multisigMembers = 3
	multisigQuorum  = 2
)

// EndpointSpec is the [endpoint] table of a topology.
type EndpointSpec struct {
	Executor      bool   `toml:"executor" comment:"Whether to run an executor, and give every pair of chains default libraries. With no DVNs those are the proof library, which works between connected chains."`
	Required      int    `toml:"required_dvns" comment:"How many verifiers must all attest."`
	Optional      int    `toml:"optional_dvns" comment:"How many further verifiers there are."`
	Threshold     int    `toml:"optional_threshold" comment:"How many of those must attest."`
	Confirmations uint64 `toml:"confirmations" comment:"How many blocks must follow the one in which a packet was sent."`
	Multisig      bool   `toml:"multisig" comment:"Whether the last verifier speaks for a multisig DVN of three keys."`
}

// VerifierName returns the process and account of a verifier. They count from 0, the required ones first.
func VerifierName(i int) string { return fmt.Sprintf("verifier-%d", i+1) }

func memberName(i int) string { return fmt.Sprintf("dvn-member-%d", i+1) }

func (s EndpointSpec) verifiers() int { return s.Required + s.Optional }

func (s EndpointSpec) isMultisig(i int) bool { return s.Multisig && i == s.verifiers()-1 }

type endpointPart struct{}

func (endpointPart) validate(t *Topology) error {
	switch s := t.Endpoint; {
	case s == EndpointSpec{}:
		return nil
	case !s.Executor:
		return errors.New("endpoint.executor must be true if the table sets anything else")
	case len(t.Chains) < 2:
		return errors.New("endpoint.executor needs two chains at least")
	case s.Required < 0 || s.Optional < 0 || s.Required > maxDVNs || s.Optional > maxDVNs:
		return fmt.Errorf("endpoint.required_dvns and optional_dvns must each be from 0 to %d", maxDVNs)
	case s.Threshold < min(s.Optional, 1) || s.Threshold > s.Optional:
		return fmt.Errorf("endpoint.optional_threshold is %d, and must be from %d to %d", s.Threshold, min(s.Optional, 1), s.Optional)
	case s.Multisig && s.verifiers() == 0:
		return errors.New("endpoint.multisig needs a DVN")
	}
	return nil
}

func (endpointPart) accounts(t *Topology) (names []string) {
	if t.Endpoint.Executor {
		names = append(names, Executor)
	}
	for i := range t.Endpoint.verifiers() {
		names = append(names, VerifierName(i))
	}
	for i := 0; t.Endpoint.Multisig && i < multisigMembers; i++ {
		names = append(names, memberName(i))
	}
	return names
}

// dvn returns the address for which a verifier attests.
func (n *localnet) dvn(i int) packet.Address {
	account, _ := packet.AddressFromBytes(n.key(VerifierName(i)).PubKey().Address()) // A key's address has 20 bytes.
	if n.topology.Endpoint.isMultisig(i) {
		return endpointtypes.MultisigAddress(account, multisigName)
	}
	return account
}

func (endpointPart) genesis(n *localnet, g *genesis.Builder) error {
	spec := n.topology.Endpoint
	var dvns []packet.Address
	for i := range spec.verifiers() {
		dvns = append(dvns, n.dvn(i))
	}
	workers := genesis.Workers{Required: dvns[:spec.Required], Optional: dvns[spec.Required:], Threshold: uint32(spec.Threshold), Confirmations: spec.Confirmations}
	if spec.Executor {
		workers.Executor = n.address(Executor)
	}
	if err := g.AddEndpoints(n.topology.genesisChains(), workers); err != nil || !spec.Multisig {
		return err
	}
	return genesis.Edit(g, endpointtypes.ModuleName, func(s *endpointtypes.GenesisState) error {
		last := spec.verifiers() - 1
		committee := endpointtypes.Multisig{
			Address: endpointtypes.FormatAddress(n.dvn(last)), Quorum: multisigQuorum, Admins: []string{n.address(VerifierName(last))},
		}
		for i := range multisigMembers {
			key, err := crypto.ToECDSA(n.key(memberName(i)).Key)
			if err != nil {
				return err
			}
			committee.Signers = append(committee.Signers, crypto.PubkeyToAddress(key.PublicKey).Hex())
		}
		s.Multisigs = append(s.Multisigs, committee)
		return nil
	})
}

func (endpointPart) start(ctx context.Context, n *localnet) error {
	spec := n.topology.Endpoint
	if !spec.Executor {
		return nil
	}
	executorConfig := executor.DefaultConfig()
	executorConfig.Config, executorConfig.KeyFile = n.serviceConfig(Executor), n.keyFile(Executor)
	var trusted []verifier.Chain
	for i, c := range n.topology.Chains {
		info := n.chain(c.ID)
		node := executor.Node{ID: c.ID, EID: genesis.EID(i), RPC: info.RPC, GRPC: info.GRPC, GasPrice: info.GasPrice}
		executorConfig.Chains = append(executorConfig.Chains, executor.Chain{Node: node, Denom: c.Denom})
		// The launcher started this node itself, so it can take its word for a header.
		header, err := n.client(c.ID).SignedHeader(ctx, 0)
		if err != nil {
			return err
		}
		followed := verifier.Chain{Node: node, TrustedHeight: header.Height, TrustedHash: header.Hash().String()}
		followed.SetDefaults()
		trusted = append(trusted, followed)
	}
	if spec.verifiers() > 0 {
		n.suggestCommand("demo endpoint --dir $DIR")
		n.suggestCommand("demo token --dir $DIR")
	}

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return n.runService(ctx, Executor, "executor", executorConfig) })
	for i := range spec.verifiers() {
		name, cfg := VerifierName(i), verifier.DefaultConfig()
		cfg.Config, cfg.KeyFile, cfg.Chains = n.serviceConfig(name), n.keyFile(name), slices.Clone(trusted)
		cfg.DataDir = filepath.Join(n.serviceDir(name), "data")
		for member := 0; spec.isMultisig(i) && member < multisigMembers; member++ {
			cfg.Multisig.Address = endpointtypes.FormatAddress(n.dvn(i))
			cfg.Multisig.KeyFiles = append(cfg.Multisig.KeyFiles, n.keyFile(memberName(member)))
		}
		group.Go(func() error { return n.runService(ctx, name, "verifier", cfg) })
	}
	return group.Wait()
}

<?xml version="1.0" encoding="utf-8"?>
<!-- A vendor's own types: Percent is a Float, and Zone is a structure with another inside it. -->
<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd">
  <NamespaceUris><Uri>urn:vendor:types</Uri></NamespaceUris>
  <UADataType NodeId="ns=1;i=1" BrowseName="1:Percent">
    <DisplayName>Percent</DisplayName>
    <References><Reference ReferenceType="i=45" IsForward="false">i=10</Reference></References>
  </UADataType>
  <UADataType NodeId="ns=1;i=2" BrowseName="1:Heater">
    <DisplayName>Heater</DisplayName>
    <References>
      <Reference ReferenceType="i=45" IsForward="false">i=22</Reference>
      <Reference ReferenceType="i=38">ns=1;i=12</Reference>
    </References>
    <Definition Name="1:Heater">
      <Field Name="Label" DataType="i=12"/>
      <Field Name="Power" DataType="ns=1;i=1"/>
    </Definition>
  </UADataType>
  <UADataType NodeId="ns=1;i=3" BrowseName="1:Zone">
    <DisplayName>Zone</DisplayName>
    <References>
      <Reference ReferenceType="i=45" IsForward="false">i=22</Reference>
      <Reference ReferenceType="i=38">ns=1;i=13</Reference>
    </References>
    <Definition Name="1:Zone">
      <Field Name="Probes" DataType="i=11" ValueRank="1"/>
      <Field Name="Heater" DataType="ns=1;i=2"/>
      <Field Name="Count" DataType="i=4"/>
    </Definition>
  </UADataType>
  <UAObject NodeId="ns=1;i=12" BrowseName="Default Binary">
    <DisplayName>Default Binary</DisplayName>
    <References><Reference ReferenceType="i=40">i=76</Reference></References>
  </UAObject>
  <UAObject NodeId="ns=1;i=13" BrowseName="Default Binary">
    <DisplayName>Default Binary</DisplayName>
    <References><Reference ReferenceType="i=40">i=76</Reference></References>
  </UAObject>
</UANodeSet>
